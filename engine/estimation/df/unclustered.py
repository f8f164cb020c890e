"""The estimated rules where each record is a PSU. They work from sparse sums by cell and stratum."""

import numpy as np
from scipy import sparse

from engine.arrays import Array, divide
from engine.estimation.df.domains import Domains
from engine.estimation.elements import stratum_variances


def sampled_records(domains: Domains) -> Array:
    """Each domain's size without the records of strata that add no variance, since they add no df."""
    survey, selection = domains.survey, domains.selection
    certain = selection.cell[survey.psu[selection.rows] == survey.design.strata]
    return np.asarray(
        domains.n - domains.layout.add_margins(np.bincount(certain, None, selection.cells))[domains.domain]
    )


def element_satterthwaite(domains: Domains) -> Array:
    """Satterthwaite (1946): (Σ V_h)² / Σ V_h²/(n_h − 1)."""
    variances = stratum_variances(domains.survey, domains.selection.rows, domains.influence())
    stratum_df = np.maximum(domains.survey.design.stratum_terms[0] - 1, 1)
    return divide(variances.sum(axis=1) ** 2, variances.power(2) @ (1 / stratum_df))


def element_effective(domains: Domains) -> Array:
    """Bell and McCaffrey (2002): df = (trace MΣ)² / trace (MΣ)², for every cell of the layout.

    M has the block k_h (I − 11'/n_h) for each stratum. Σ = D + v w' + w v' is the covariance of the linearized values
    of independent records, where D = diag(w²). For a total v = 0; for a quotient v = w Σw²/(2 (Σw)²) − w²/Σw.
    """
    survey, selection, layout = domains.survey, domains.selection, domains.layout
    (size, scale), weight = survey.design.stratum_terms, survey.weight[selection.rows]
    place = selection.cell, survey.psu[selection.rows]
    # Weights are positive, so the sums of every power have their entries in the same places.
    margins, shape = layout.margin_sums(), (selection.cells, len(size))
    powers = [margins @ sparse.csr_array((weight**power, place), shape) for power in range(1, 6)]
    cell = np.repeat(np.arange(layout.cells), np.diff(powers[0].indptr))
    n, k = size[powers[0].indices], scale[powers[0].indices]
    s1, s2, s3, s4, s5 = (sums.data for sums in powers)

    def by_cell(terms: Array) -> Array:
        return np.bincount(cell, terms, layout.cells)

    inverse_total = divide(float(not domains.linear), by_cell(s1))
    a, b = (by_cell(s2) * inverse_total**2 / 2)[cell], -inverse_total[cell]  # v = a w + b w²
    w_mean, v_mean = s1 / n, (a * s1 + b * s2) / n
    wmw = by_cell(k * (s2 - s1 * w_mean))
    vmw = by_cell(k * (a * s2 + b * s3 - s1 * v_mean))
    vmv = by_cell(k * (a**2 * s2 + 2 * a * b * s3 + b**2 * s4 - n * v_mean**2))
    vmdmw = by_cell(k**2 * (a * s4 + b * s5 - w_mean * (a * s3 + b * s4) - v_mean * (s3 - w_mean * s2)))
    trace_md, trace_mdmd = by_cell(k * s2 * (1 - 1 / n)), by_cell(k**2 * (s4 * (1 - 2 / n) + (s2 / n) ** 2))
    return divide((trace_md + 2 * vmw) ** 2, trace_mdmd + 4 * vmdmw + 2 * vmw**2 + 2 * wmw * vmv)
