"""How many digits an answer has.

A figure is rounded once, and all that follows from it (its interval, status, p-value and contrasts) is worked out from
the rounded figure. Otherwise an asker could turn a dial, such as the confidence level, and watch where a digit flips.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array, divide
from engine.blocks import blockwise
from engine.estimation.estimates import Estimates, sum_of_squares
from engine.estimation.hypotheses import FTest

DF_STEPS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 60, 100, 200, 500])
# They include 10 and 30, at which the reliability standards turn.
N_STEPS = np.array([0, 1, 2, 5, *np.outer(10 ** np.arange(1, 10), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()])
SHOWN_N_STEP = 10
SKEWNESS_STEPS = np.array([0, 0.1, 0.2, 0.35, 0.5])  # beyond the last, Hall's limits grow no wider
DEVIATION_STEP = 0.5  # of the root mean square of a figure's deviations
LEAST_P = 1e-10
NO_ERROR = 1e-9  # a standard error this small beside its estimate is zero

Direction = Callable[[Array], Array]


def first_digit(size: Array) -> Array:
    """The greatest power of ten that is no larger; 1 where there is none."""
    usable = np.isfinite(size) & (size > 1e-200)
    return np.asarray(10.0 ** np.floor(np.log10(np.where(usable, size, 1)) + 1e-12))


def to_multiple(values: Array, unit: Array, direction: Direction = np.rint) -> Array:
    """A power of ten under 1 has no exact float, so its inverse divides: that gives 0.3, not 0.30000000000000004."""
    count = direction(np.round(values / unit, 6))
    return np.where(unit < 1, count / np.maximum(np.rint(1 / unit), 1), count * unit) + 0.0


def two_digits(values: Array | float, direction: Direction = np.rint) -> Array:
    return to_multiple(np.asarray(values), first_digit(np.abs(values)) / 10, direction)


def step_down(values: Array, steps: Array) -> Array:
    return np.asarray(steps[np.searchsorted(steps, np.nan_to_num(values) + 1e-9, "right") - 1], float)


def coarse_df(df: Array, whole: int) -> Array:
    """`whole` is the design's df, which are public."""
    return step_down(df, np.append(DF_STEPS[whole > DF_STEPS], whole))


def coarse_skewness(skewness: Array) -> Array:
    nearest = np.searchsorted((SKEWNESS_STEPS[:-1] + SKEWNESS_STEPS[1:]) / 2, np.abs(skewness))
    return np.asarray(np.sign(skewness) * SKEWNESS_STEPS[nearest])


@dataclass(frozen=True)
class Precision:
    """What a policy and its profile leave of a figure's digits."""

    rounds: bool
    hides_n: bool  # the exact sample size must follow from nothing that is shown
    shows_n: bool
    steps_df: bool
    steps_skewness: bool  # in full it is an equation in the cubes of the values, which the largest dominates
    whole_df: int

    def apply(self, estimates: Estimates, contribution: Callable[[Estimates], Array] | None = None) -> Estimates:
        """`contribution` gives about how far one respondent moves each figure, where that can exceed its error."""
        estimates = replace(estimates, df=self.df(estimates.df), n=self.n(estimates.n))
        if self.steps_skewness and estimates.skewness is not None:
            estimates = replace(estimates, skewness=coarse_skewness(estimates.skewness))
        if not self.rounds:
            return estimates
        exact = estimates.se <= NO_ERROR * np.abs(estimates.value)
        se = np.where(exact, 0, two_digits(estimates.se))
        n = estimates.n if estimates.respondents is None else step_down(estimates.respondents, N_STEPS)
        size = np.where(exact, divide(np.abs(estimates.value), n), se)
        unit = first_digit(size if contribution is None else np.fmax(size, contribution(replace(estimates, n=n))))
        se = np.where(exact, 0, np.maximum(to_multiple(se, unit / 10), unit / 10))
        limits = None if estimates.limits is None else _outward(estimates.limits, unit)
        state = estimates.state and estimates.state.rounded(lambda values, way: to_multiple(values, unit[:, None], way))
        value = to_multiple(estimates.value, unit)
        return replace(estimates, value=value, variance=se**2, limits=limits, state=state, unit=unit)

    def df(self, df: Array) -> Array:
        return coarse_df(df, self.whole_df) if self.steps_df else df

    def n(self, n: Array) -> Array:
        if not self.hides_n:
            return n
        steps = step_down(n, N_STEPS)
        return np.maximum(n // SHOWN_N_STEP * SHOWN_N_STEP, np.minimum(steps, 5)) if self.shows_n else steps

    def shares(self, shares: Array, covariance: Array) -> tuple[Array, Array]:
        """The shares that a test may use, and their covariance."""
        if not self.rounds:
            return shares, covariance
        se = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = first_digit(np.where(se > 0, np.minimum(se, shares), NO_ERROR))
        return to_multiple(shares, unit), covariance + np.diag((shares > 0) * unit**2 / 12)

    def test(self, test: FTest | None) -> FTest | None:
        if test is None or not self.rounds:
            return test
        return FTest(*(float(two_digits(part)) for part in (test.statistic, test.numerator_df, test.denominator_df)))

    def p(self, p: Array | float) -> Array:
        return two_digits(np.maximum(p, LEAST_P), np.ceil) if self.rounds else np.asarray(p)


def for_deriving(estimates: Estimates) -> Estimates:
    """Ready rounded figures to be averaged or compared: their rounding error counts as noise.

    The standard error of a weighted average tells of the covariances as finely as the asker cares to vary the weights.
    So the deviations are rounded too.
    """
    if estimates.unit is None:
        return estimates
    sampling = sum_of_squares(estimates.deviations)
    moves = blockwise(lambda each, whole: each**2 > NO_ERROR**2 * whole, estimates.deviations, sampling[:, None])
    moved = moves.sum(axis=1)  # other samples' replicates do not
    step = DEVIATION_STEP * np.sqrt(sampling / np.maximum(1, moved))
    steps = blockwise(np.rint, estimates.deviations / np.where(sampling == 0, 1, step)[:, None])
    noise_share = 0 if estimates.noise is None else divide(estimates.noise, sampling + estimates.noise)
    noise = estimates.variance * np.nan_to_num(noise_share).round(1)
    scale = np.sqrt(np.nan_to_num(divide(estimates.variance - noise, sum_of_squares(steps))))
    rounding = estimates.unit**2 / 12
    return replace(
        estimates,
        deviations=steps * scale[:, None],
        variance=estimates.variance + rounding,
        noise=noise + rounding,
        unit=None,
    )


def covering_limits(estimates: Estimates, interval: Callable[[Estimates], Array]) -> Array:
    """Limits that hold the interval of every figure that rounds to this one."""
    if (unit := estimates.unit) is None:
        return interval(estimates)
    if estimates.limits is not None:
        return _outward(interval(estimates), unit / 10)
    low, high = (interval(replace(_widest(estimates), value=estimates.value + side * unit / 2)) for side in (-1, 1))
    return _outward(np.column_stack([np.minimum(low, high)[:, 0], np.maximum(low, high)[:, 1]]), unit / 10)


def least_significant(estimates: Estimates) -> Estimates:
    """Of the figures that round to these, those with the largest p-values. So a verdict agrees with its interval."""
    if estimates.unit is None:
        return estimates
    size = np.maximum(np.abs(estimates.value) - estimates.unit / 2, 0)
    return replace(_widest(estimates), value=np.copysign(size, estimates.value))


def _widest(estimates: Estimates) -> Estimates:
    assert estimates.unit is not None
    return replace(estimates, variance=np.where(estimates.variance == 0, 0, (estimates.se + estimates.unit / 20) ** 2))


def _outward(limits: Array, unit: Array) -> Array:
    return np.column_stack([to_multiple(limits[:, 0], unit, np.floor), to_multiple(limits[:, 1], unit, np.ceil)])
