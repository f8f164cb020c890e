"""Cautions where the calibration study finds that intervals or tests fall short of their level.

A rule that follows a cell's own estimate passes the samples that erred one way, and those cover worse still. So as
far as they can, these follow the cell's size and df, and what the whole file shows of the measure or category.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, divide
from engine.disclosure.policy import Policy
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import effective_sample_size, korn_graubard
from engine.estimation.statistics.protocol import Statistic
from engine.microdata.shape import Shape, Tail
from engine.query import Interval
from engine.release.reliability import FEW_DF, FEW_DF_REASON, LEVEL
from engine.release.types import Cell
from engine.release.verdicts import Verdicts

TOO_SKEWED = "The sample is small for so skewed a measure, and the interval may be too short."
TOO_FAR_OUT = "The sample is small for this percentile, and the interval may be too short."
TOO_STEEP = (
    "Values are widely spaced near this percentile for a sample of this size, and the interval may be too short."
)
TOO_RARE = "The sample is small for a category this rare or this common, and the interval may be too short."
TOO_FEW_TO_COUNT = "This count rests on few respondents, and the interval may be too short."
TOO_CLUSTERED = (
    "Nearly everyone has the same value and the rest may lie in few sampling units, so the interval may be too short."
)
FEW_RECORDS = 30
MOST_SKEWNESS: dict[Interval, float] = {"t": 0.25, "skew": 0.4}
MOST_SKEWNESS_OF_PSUS = 0.5
MOST_SKEWNESS_OF_OWN_SHARE = 0.3  # about eleven cases, from which the standards cease to favour low samples
AMPLE_DF = 60
NEAR_THE_BANDS = 0.2  # an expected CV from which many samples reach the standards' 30%
SHARE_ERRORS = 2.5  # a 95% limit in simple standard errors, with room for a design effect of 1.6
FAR_FROM_THE_FILE = 0.999  # a cell whose interval at this level leaves out the file's share is judged by its own limit

Doubt = tuple[Array, str]  # the cells, and the reason to give


@dataclass(frozen=True, eq=False)
class SmallSamples:
    """The rules for one statistic's figures."""

    policy: Policy
    statistic: Statistic
    shapes: Sequence[Shape] = ()  # of its measures; for a count, of a measure that is always 1
    file_shares: Array | float = np.nan  # of each percentage's category
    p: float | None = None  # of a quantile

    def flag(self, estimates: Estimates, interval: Interval, verdicts: Verdicts) -> None:
        for cells, reason in self._doubts(estimates, interval):
            verdicts.mark(cells, "caution", reason)

    def for_comparing(self, estimates: Estimates, cells: Sequence[Cell]) -> Sequence[Cell]:
        """A comparison takes a t interval, so a cell can be too small for it although its own interval holds."""
        small = np.zeros(len(cells), bool)
        for doubted, _ in self._doubts(estimates, "t", compared=True):
            small |= doubted & np.logical_not(estimates.fixed)
        return [
            {**cell, "status": "caution"} if flagged and cell["status"] == "ok" else cell
            for cell, flagged in zip(cells, small, strict=True)
        ]

    def _doubts(self, estimates: Estimates, interval: Interval, compared: bool = False) -> list[Doubt]:
        if self.policy.reliability == "none":
            return []
        if self.p is not None:  # its interval is the t interval of a share, whatever the dataset's default
            too_far_out = estimates.n < size_needed(share_skewness(self.p), "t")
            return [(too_far_out, TOO_FAR_OUT), (_too_steep(estimates, self.p, *self.shapes), TOO_STEEP)]
        if self.statistic.reliability == "relative-error":
            tails = [shape.of_total if self.statistic.additive else shape.of_mean for shape in self.shapes]
            return [doubt for tail in tails for doubt in measure_doubts(tail, estimates.n, estimates.df, interval)]
        # On few df, bands of the CV pass just those samples whose standard error came out small.
        few_df = estimates.df < FEW_DF, FEW_DF_REASON
        if self.statistic.reliability == "proportion":
            return [few_df, (_too_rare(estimates, self.file_shares, compared), TOO_RARE)]
        needed = (self.shapes[0].of_total.skewness / MOST_SKEWNESS["t"]) ** 2
        return [few_df, (estimates.n < needed, TOO_FEW_TO_COUNT)]


def measure_doubts(tail: Tail, n: Array, df: Array, interval: Interval) -> list[Doubt]:
    """A cell's own skewness would not do. An interval fails when its sample has missed the tail, and looks symmetric.

    The few who differ from the rest, such as users of a local fuel, may share their PSUs. Then it is the PSUs that
    must be many.
    """
    df_needed = min(AMPLE_DF, float(share_skewness(min(tail.unusual, 0.5)) / MOST_SKEWNESS_OF_PSUS) ** 2)
    return [(n < size_needed(tail.skewness, interval), TOO_SKEWED), (df < df_needed, TOO_CLUSTERED)]


def _too_steep(estimates: Estimates, p: float, shape: Shape) -> Array:
    """Where the file's curve gives such a sample a large CV, the bands pass just the intervals that came out short.

    Ties that fall short of a heap push the interval upward, which matters from half that CV.
    A cell whose quantile is far from the file's is of a different group, and the curve says nothing of it.
    """
    margin = SHARE_ERRORS * np.sqrt(divide(p * (1 - p), estimates.n))
    expected_se = (shape.quantile(p + margin) - shape.quantile(p - margin)) / 4
    size = np.maximum(np.abs(shape.quantile(p)), np.logical_or(shape.signed, estimates.heaped) * shape.sd)
    most_cv = np.where(estimates.nearly_heaped, NEAR_THE_BANDS / 2, NEAR_THE_BANDS)
    low, high = shape.quantile(p - 2 * margin), shape.quantile(p + 2 * margin)
    like_the_file = (low <= estimates.value) & (estimates.value <= high)
    return np.asarray(like_the_file & (expected_se > most_cv * size))


def _too_rare(estimates: Estimates, file_shares: Array | float, compared: bool) -> Array:
    """The base must be large enough for the file's share, and for the cell's own."""
    own = np.clip(estimates.value / 100, 0, 1)
    arguments = own, estimates.variance / 100**2, estimates.n, estimates.df
    expected = np.clip(file_shares, *korn_graubard(*arguments, FAR_FROM_THE_FILE).T)
    small = estimates.n < size_needed(share_skewness(expected), "t")
    small |= effective_sample_size(*arguments, LEVEL) < (share_skewness(own) / MOST_SKEWNESS_OF_OWN_SHARE) ** 2
    if compared:
        small |= estimates.n < size_needed(share_skewness(own), "t")
    return np.asarray(small)


def share_skewness(share: Array | float) -> Array:
    """(1 − 2p)/√(p(1 − p)), that of a variable of zeros and ones."""
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.asarray((1 - 2 * share) / np.sqrt(share * (1 - share)))


def size_needed(skewness: Array | float, interval: Interval) -> Array:
    """Cochran (1977, section 2.15): the sample that a mean needs grows with the square of the skewness.

    The first term is ours: in the smallest samples even a mild skewness costs more than the square allows for.
    """
    return np.asarray(FEW_RECORDS * np.minimum(np.abs(skewness), 1) + (skewness / MOST_SKEWNESS[interval]) ** 2)
