"""Standards that keep readers from imprecise figures. They judge at 95%, whatever level a query asks for."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, divide
from engine.disclosure.policy import Policy
from engine.disclosure.rounding import N_STEPS, step_down
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import effective_sample_size, korn_graubard, t_quantile
from engine.estimation.statistics.protocol import Statistic
from engine.estimation.statistics.registry import statistic_of
from engine.microdata.shape import Shape
from engine.query import Interval, TableQuery
from engine.release.types import Cell
from engine.release.verdicts import Verdicts

LEVEL = 0.95
FEW_DF = 8
FEW_DF_REASON = "The standard error rests on few degrees of freedom."
TOO_FEW = "The sample is too small for a reliable figure."
TOO_WIDE = "The confidence interval is too wide for a reliable figure."
TOO_SKEWED = "The sample is small for so skewed a measure, and the interval may be too short."
TOO_FAR_OUT = "The sample is small for this percentile, and the interval may be too short."
# Where coverage falls under 93% in the calibration study.
FEW_RECORDS = 30
MOST_SKEWNESS: dict[Interval, float] = {"t": 0.25, "skew": 0.4}


def judge(
    policy: Policy, statistic: Statistic, estimates: Estimates, verdicts: Verdicts, shapes: Sequence[Shape] = ()
) -> None:
    """`shapes` are those of the query's measures."""
    verdicts.mark(np.asarray(estimates.fixed), "ok", None)
    size = np.maximum(np.abs(estimates.value), _spread(statistic, estimates, shapes))
    if policy.reliability == "nchs":
        if statistic.reliability == "proportion":
            _nchs_percent(estimates, verdicts)
        elif statistic.reliability == "count":
            _nchs_count(estimates, verdicts)
        else:
            _cv_bands(estimates.se, size, verdicts, policy.cv_caution, policy.cv_withhold)
        verdicts.mark(estimates.df < FEW_DF, "caution", FEW_DF_REASON)
    elif policy.reliability == "nces":
        verdicts.mark(estimates.n < 30, "unreliable", TOO_FEW)
        _cv_bands(estimates.se, size, verdicts, 30, 50)
    elif policy.reliability == "cv":
        _cv_bands(estimates.se, size, verdicts, policy.cv_caution, policy.cv_withhold)


def judge_coverage(
    policy: Policy,
    query: TableQuery,
    interval: Interval,
    estimates: Estimates,
    verdicts: Verdicts,
    shapes: Sequence[Shape],
) -> None:
    """A quantile's interval is the t interval of a share, whatever the dataset's default."""
    if policy.reliability == "none":
        return
    if query.p is not None:
        verdicts.mark(estimates.n < _size_needed(_share_skewness(query.p), "t"), "caution", TOO_FAR_OUT)
    elif estimates.skewness is not None:
        needed = _size_needed(_file_skewness(statistic_of(query), shapes), interval)
        verdicts.mark(estimates.n < needed, "caution", TOO_SKEWED)


def judged_for_comparing(
    policy: Policy, statistic: Statistic, estimates: Estimates, cells: Sequence[Cell], shapes: Sequence[Shape]
) -> Sequence[Cell]:
    """A comparison takes a t interval, so a cell can be too small for it although its own interval holds."""
    skewness: Array | float
    if policy.reliability == "none":
        return cells
    if statistic.reliability == "proportion":
        share = np.clip(estimates.value / 100, 1e-9, 1 - 1e-9)
        skewness = _share_skewness(share)
        size = effective_sample_size(share, estimates.variance / 100**2, estimates.n, estimates.df, LEVEL)
    elif estimates.skewness is not None:
        skewness, size = _file_skewness(statistic, shapes), estimates.n
    else:
        return cells
    small = (size < _size_needed(skewness, "t")) & np.logical_not(estimates.fixed)
    return [
        {**cell, "status": "caution"} if flagged and cell["status"] == "ok" else cell
        for cell, flagged in zip(cells, small, strict=True)
    ]


def _file_skewness(statistic: Statistic, shapes: Sequence[Shape]) -> float:
    """A cell's own would not do. An interval fails when its sample has missed the tail, and so looks symmetric."""
    return max(abs(shape.total_skewness if statistic.additive else shape.skewness) for shape in shapes)


def _share_skewness(share: Array | float) -> Array:
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.asarray((1 - 2 * share) / np.sqrt(share * (1 - share)))


def _size_needed(skewness: Array | float, interval: Interval) -> Array:
    """Cochran (1977, section 2.15): the sample that a mean needs grows with the square of the skewness.

    The first term is ours: in the smallest samples even a mild skewness costs more than the square allows for.
    """
    return np.asarray(FEW_RECORDS * np.minimum(np.abs(skewness), 1) + (skewness / MOST_SKEWNESS[interval]) ** 2)


def judge_coefficients(policy: Policy, estimates: Estimates, verdicts: Verdicts) -> None:
    """A coefficient near zero is a finding, not a fault, so only the rules on sample size and df apply."""
    if policy.reliability == "nchs":
        verdicts.mark(estimates.df < FEW_DF, "caution", FEW_DF_REASON)
    elif policy.reliability == "nces":
        verdicts.mark(estimates.n < 30, "unreliable", TOO_FEW)


def judge_categories(policy: Policy, respondents: Array, outcome: Shape, verdicts: Verdicts) -> None:
    """In a linear model, a category's coefficient or adjusted mean needs as many records as its plain mean."""
    if policy.reliability != "none":
        size = step_down(respondents, N_STEPS) if policy.confidential else respondents
        verdicts.mark(size < _size_needed(outcome.skewness, "t"), "caution", TOO_SKEWED)


def _spread(statistic: Statistic, estimates: Estimates, shapes: Sequence[Shape]) -> Array | float:
    """Where zero is an ordinary value, a figure near it is judged against the spread of the measure."""
    if not shapes:
        return 0.0
    measure, *denominators = shapes
    spread = np.where(np.logical_or(measure.signed, estimates.heaped), measure.sd, 0)
    for denominator in denominators:
        spread = np.nan_to_num(divide(spread, abs(denominator.mean)))
    return spread * estimates.n * measure.mean_weight if statistic.additive else spread


def _cv_bands(se: Array, size: Array, verdicts: Verdicts, caution: float, withhold: float) -> None:
    too_large, large = ((se > 0) & (100 * se >= band * size) for band in (withhold, caution))
    verdicts.mark(too_large, "unreliable", "The standard error is too large for this figure.")
    verdicts.mark(large, "caution", "The standard error is large beside the estimate.")


def _nchs_percent(estimates: Estimates, verdicts: Verdicts) -> None:
    """NCHS Data Presentation Standards for Proportions (2017)."""
    share = estimates.value / 100
    arguments = share, estimates.variance / 100**2, estimates.n, estimates.df, LEVEL
    width = np.diff(korn_graubard(*arguments))[:, 0]
    wide = width > 0.05
    verdicts.mark(effective_sample_size(*arguments) < 30, "unreliable", TOO_FEW)
    verdicts.mark(wide & ((width >= 0.30) | (width > 1.30 * share)), "unreliable", TOO_WIDE)
    verdicts.mark((share <= 0) | (share >= 1), "caution", "None or all of the sample is in this category.")
    verdicts.mark(wide & (width > 1.30 * (1 - share)), "caution", "The remaining share is not reliable.")


def _nchs_count(estimates: Estimates, verdicts: Verdicts) -> None:
    """NCHS Data Presentation Standards for Rates and Counts (2023)."""
    cv = divide(estimates.se, estimates.value)
    verdicts.mark(np.fmin(estimates.n, divide(1, cv**2)) < 10, "unreliable", TOO_FEW)
    reach = np.minimum(t_quantile(estimates.df, LEVEL) * cv, 10)
    verdicts.mark(2 * np.sinh(reach) > 1.60, "unreliable", TOO_WIDE)  # the log-scale interval over the estimate
