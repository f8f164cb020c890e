"""F tests: Rao and Scott's of independence, and Wald's that several coefficients are zero."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from engine.arrays import Array, divide


@dataclass(frozen=True)
class FTest:
    statistic: float
    numerator_df: float
    denominator_df: float

    @property
    def p_value(self) -> float:
        return float(special.fdtrc(self.numerator_df, self.denominator_df, self.statistic))


def rao_scott(counts: Array, covariance: Array, df: float) -> FTest | None:
    """The second-order correction of Pearson's statistic (Rao and Scott 1984), in its F form.

    With Δ the matrix of generalized design effects, F = X²/tr Δ on ν = (tr Δ)²/tr Δ² and ν·df degrees of freedom.
    `covariance` is that of the cells' shares of the whole table. The sample size cancels out. Empty rows and
    columns are dropped; None means that nothing is left to test, or that empty cells leave an interaction unknown.
    """
    rows, columns = counts.sum(axis=1) > 0, counts.sum(axis=0) > 0
    if min(rows.sum(), columns.sum()) < 2:
        return None
    kept = np.outer(rows, columns).ravel()
    share, covariance = counts[rows][:, columns] / counts.sum(), covariance[kept][:, kept]
    expected = np.outer(share.sum(axis=1), share.sum(axis=0))
    interactions = np.kron(*(linalg.helmert(size) for size in share.shape)).T
    weighted = interactions * np.nan_to_num(divide(1, share.reshape(-1, 1)))
    if np.linalg.matrix_rank(interactions[share.ravel() > 0], tol=1e-9) < interactions.shape[1]:
        return None
    effects = np.linalg.solve(interactions.T @ weighted, weighted.T @ covariance @ weighted)
    trace = float(np.trace(effects))
    if not trace > 1e-20:
        return None
    numerator_df = trace**2 / float(np.trace(effects @ effects))
    return FTest(float(((share - expected) ** 2 / expected).sum()) / trace, numerator_df, numerator_df * df)


def adjusted_wald(values: Array, covariance: Array, df: float) -> FTest | None:
    """Korn and Graubard (1990): F = (df − q + 1) W/(df q). None if the design has too few df for q terms."""
    terms, se = len(values), np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(se, se)
    if df - terms + 1 < 1 or np.linalg.eigvalsh(correlation)[0] < 1e-10:
        return None
    wald = float(values / se @ np.linalg.solve(correlation, values / se))
    return FTest(wald * (df - terms + 1) / (df * terms), terms, df - terms + 1)
