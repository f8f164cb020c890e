"""What the statistics' caution rules share. They apply where the calibration study finds that a level is missed.

A rule that follows a cell's own estimate passes the samples that erred one way, and those cover worse still. So as
far as they can, these follow the cell's size and df, and what the whole file shows of the measure or category.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array, divide
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_quantile
from engine.messages import Message
from engine.microdata.shape import Shape, Tail
from engine.microdata.survey import Survey
from engine.query import Interval, TableQuery

TOO_SKEWED = Message("too-skewed", "The sample is small for so skewed a measure, and the interval may be too short.")
TOO_CLUSTERED = Message(
    "too-clustered",
    "Nearly everyone has the same value and the rest may lie in few sampling units, so the interval may be too short.",
)
FEW_DF_REASON = Message("few-df", "The standard error rests on few degrees of freedom.")
LEVEL = 0.95  # at which figures are judged, whatever a query asks for
FEW_DF = 8
FEW_RECORDS = 30
MOST_SKEWNESS: dict[Interval, float] = {"t": 0.25, "skew": 0.5}
MOST_SKEWNESS_OF_PSUS = 0.5
AMPLE_DF = 60
FEWEST_IF_GUARDED, MOST_SKEWNESS_IF_GUARDED = 20, 1.5
MOST_ALLOWED_FOR = 2.0  # of an estimate's skewness
FURTHEST_REACH = 10.0  # on the log scale, so that a limit stays finite

Doubt = tuple[Array, Message]  # the cells, and the reason to give


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a statistic's rules may go by, beside its protected figures."""

    survey: Survey
    query: TableQuery
    interval: Interval
    file_shares: Callable[[], Array | float]  # of each cell's category on the last axis, as the public can have them

    @property
    def shapes(self) -> list[Shape]:
        return [self.survey.shape(name) for name in self.query.measures]


def few_df(estimates: Estimates) -> Doubt:
    """On few df, bands of the CV pass just those samples whose standard error came out small."""
    return estimates.df < FEW_DF, FEW_DF_REASON


def any_of(doubts: Iterable[Doubt]) -> Array:
    return np.asarray(np.any([cells for cells, _ in doubts], axis=0))


def derived_tail(evidence: Evidence, derive: Callable[..., Array]) -> Tail:
    """For a function of the mean of something derived from the query's measures, such as their squared deviations."""
    return evidence.survey.derived_shape(evidence.query.measures, derive).of_mean


def guarded_doubts(estimates: Estimates, tail: Tail, reason: Message) -> list[Doubt]:
    """For a figure whose guarded interval holds in all but the smallest and most skewed samples."""
    _, clustered = measure_doubts(tail, estimates.n, estimates.df, "t")
    beyond = expected_skewness(estimates, tail) > MOST_SKEWNESS_IF_GUARDED
    return [((estimates.n < FEWEST_IF_GUARDED) | beyond, reason), clustered]


def too_skewed_for_t(estimates: Estimates, tail: Tail) -> Array:
    return any_of(measure_doubts(tail, estimates.n, estimates.df, "t"))


def far_too_skewed_for_t(estimates: Estimates, tail: Tail) -> Array:
    """Where a t interval of a mean or total would cover under about 90%."""
    _, (clustered, _) = measure_doubts(tail, estimates.n, estimates.df, "t")
    return np.asarray(clustered | (expected_skewness(estimates, tail) > MOST_SKEWNESS["skew"]))


def expected_skewness(estimates: Estimates, tail: Tail) -> Array:
    """g = |G|/√n, of the estimate."""
    return np.minimum(divide(abs(tail.skewness), np.sqrt(estimates.n)), MOST_ALLOWED_FOR)


def stretched(estimates: Estimates, further: Array, confidence: float) -> Estimates:
    """So that both limits of a t interval lie that many standard errors further out."""
    return replace(estimates, variance=estimates.variance * (1 + further / t_quantile(estimates.df, confidence)) ** 2)


def long_tail_interval(estimates: Estimates, further: Array, confidence: float) -> Array:
    """From θ to θ exp((t + `further`) se/θ).

    A sample that misses the tail has too small a spread, and too small a standard error with it.
    """
    reach = (t_quantile(estimates.df, confidence) + further) * divide(estimates.se, estimates.value)
    return np.column_stack([estimates.value, estimates.value * np.exp(np.minimum(reach, FURTHEST_REACH))])


def measure_doubts(tail: Tail, n: Array, df: Array, interval: Interval) -> list[Doubt]:
    """A cell's own skewness would not do. An interval fails when its sample has missed the tail, and looks symmetric.

    The few who differ from the rest, such as users of a local fuel, may share their PSUs. Then it is the PSUs that
    must be many.
    """
    df_needed = min(AMPLE_DF, float(share_skewness(min(tail.unusual, 0.5)) / MOST_SKEWNESS_OF_PSUS) ** 2)
    return [(n < size_needed(tail.skewness, interval), TOO_SKEWED), (df < df_needed, TOO_CLUSTERED)]


def share_skewness(share: Array | float) -> Array:
    """(1 − 2p)/√(p(1 − p)), that of a variable of zeros and ones."""
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.asarray((1 - 2 * share) / np.sqrt(share * (1 - share)))


def size_needed(skewness: Array | float, interval: Interval) -> Array:
    """Cochran (1977, section 2.15): the sample that a mean needs grows with the square of the skewness.

    The first term is ours: in the smallest samples even a mild skewness costs more than the square allows for.
    """
    return np.asarray(FEW_RECORDS * np.minimum(np.abs(skewness), 1) + (skewness / MOST_SKEWNESS[interval]) ** 2)
