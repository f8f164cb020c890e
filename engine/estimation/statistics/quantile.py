"""A quantile of a measure. What is replicated and perturbed is the share of a cell at or below it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE, Number
from engine.arrays import Array, divide
from engine.domain.table import Table
from engine.estimation.contrasts import Contrasts
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.heaped import heaps_of, pool_quantiles, through_shares
from engine.estimation.intervals import own_or_t_interval
from engine.estimation.quantile import Distribution
from engine.estimation.ranks import Smoothing
from engine.estimation.replicated import Replicated
from engine.estimation.small_samples import FEW_DF, Doubt, Evidence, share_skewness, size_needed
from engine.estimation.statistics.protocol import Estimated, Noise, NoisyCells, Protect, Statistic
from engine.estimation.table import estimates_of
from engine.messages import Label, Message
from engine.microdata.shape import Shape
from engine.query import TableQuery

P = Number(
    "p",
    "The share at or below a quantile: 0.5 for the median.",
    Message("control-percentile", "Percentile"),
    above=0,
    below=1,
    listed=frozenset(percentile / 100 for percentile in range(1, 100)),
    refusal=Message(
        "whole-percentile-needed", "On confidential data, ask for a whole percentile, such as 0.25 or 0.9."
    ),
    hint=Message("hint-quantile", "Such as 25 or 90."),
    example=0.9,
    percent_control="percentile",
)
TOO_FAR_OUT = Message("too-far-out", "The sample is small for this percentile, and the interval may be too short.")
TOO_STEEP = Message(
    "too-steep",
    "Values are widely spaced near this percentile for a sample of this size, and the interval may be too short.",
)
NEAR_THE_BANDS = 0.2  # an expected CV from which many samples reach the standards' 30%
SHARE_ERRORS = 2.5  # a 95% limit in simple standard errors, with room for a design effect of 1.6
HEAP_NOTE = Message(
    "heaped",
    "Many respondents give the same value, and a limit must be a value that was given. So some of these intervals "
    "hold the true figure more often than their level says, and a comparison may miss a real difference.",
)
SMOOTHED_NOTE = Message(
    "smoothed-quantiles",
    "Quantiles are interpolated between groups of respondents, so that none gives away one person's value.",
)
HEAPED_TREND = Message("heaped-trend", "Many respondents give the same value, so this trend's test is rough.")


class Quantile(Statistic):
    name = "quantile"
    label = Message("statistic-quantile", "Another percentile")
    arguments = (MEASURE, P)
    presets = {"median": (Message("statistic-median", "Median"), {"p": 0.5})}
    smooth = False
    moves_with_scale = True
    options = ()
    additive = False
    reliability = "relative-error"

    def replicate(self, table: Table) -> Replicated:
        return Distribution(table).shares()

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return Distribution(table).influence(replicated)

    def estimate(self, table: Table) -> Estimates:
        return self.estimate_under(table, lambda shares: shares, Smoothing()).raw

    def estimate_under(self, table: Table, protect: Protect, smoothing: Smoothing) -> Estimated:
        raw, protected = [], []
        for placed in table.by_draw():
            distribution = Distribution(placed, smoothing.trim)
            replicated = distribution.shares()
            exact = estimates_of(placed, replicated, partial(distribution.influence, replicated))
            shares = protect(exact)
            protected.append(distribution.woodruff(shares, smoothing, shift=shares.value - exact.value))
            raw.append(distribution.woodruff(exact, Smoothing()) if smoothing.block > 1 else protected[-1])
        pooled = pool_quantiles(protected, table.imputed)
        # Where nothing lies above a quantile its share has no variance; saying so would point at the maximum.
        in_tail = np.isin(pooled.undefined, (Undefined.TOO_FAR_OUT, Undefined.NO_VARIANCE))
        return Estimated(pool_quantiles(raw, table.imputed), pooled, in_tail)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        """Pooling over draws leaves a standard error, and limits only in a table with a heap."""
        return own_or_t_interval(estimates, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "t" if estimates.limits is None else "Woodruff"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        """Half the noise is common to every p, so that it cannot be averaged over them.

        Half is each p's own, so that two groups' curves cannot be lined up.
        """
        measure, p = table.query.measure, table.query.number(P)
        layer_sd = divide(max(p, 1 - p) * cells.count.layer_sd, cells.count.exact)
        common, of_this_p = cells.layers("quantile", measure, None), cells.layers("quantile", measure, p)
        return Noise(layer_sd * (common + of_this_p) / np.sqrt(2), 2 * layer_sd**2)

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        """Its interval is the t interval of a share, whatever the dataset's default."""
        p = evidence.query.number(P)
        too_far_out = estimates.n < size_needed(share_skewness(p), "t")
        return [(too_far_out, TOO_FAR_OUT), (_too_steep(estimates, p, *evidence.shapes), TOO_STEEP)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        """Far out on few df, an interval stays within the sample just when its variance came out small."""
        (too_far_out, _), (too_steep, _) = self.doubts(estimates, evidence)
        return np.asarray(too_steep | (too_far_out & (estimates.df < FEW_DF) & ~heaps_of(estimates).heaped))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        return own_or_t_interval(replace(estimates, limits=heaps_of(estimates).guarded), confidence)

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        """A settled quantile's upper limit is the next value beyond its heap, however large the sample."""
        heaps, (shape,) = heaps_of(estimates), evidence.shapes
        spread = np.where(heaps.heaped | shape.signed, shape.sd, 0)
        return np.where(heaps.settled, 0, estimates.se), np.maximum(np.abs(estimates.value), spread)

    def notes(self, smoothing: Smoothing) -> list[Message]:
        return [SMOOTHED_NOTE] if smoothing.block > 1 else []

    def interval_notes(self, estimates: Estimates, shown: Array) -> list[Message]:
        return [HEAP_NOTE] if (shown & heaps_of(estimates).heaped).any() else []

    def trend_doubts(self, periods: Sequence[Estimates]) -> list[Doubt]:
        return [(np.logical_or.reduce([heaps_of(period).heaped for period in periods]), HEAPED_TREND)]

    def own_contrasts(
        self, first: Estimates, second: Estimates, usual: Contrasts, level: float
    ) -> tuple[Array, Contrasts] | None:
        if not len(heaped := np.flatnonzero(heaps_of(first).heaped | heaps_of(second).heaped)):
            return None
        one, other, difference, ratio = (each.at(heaped) for each in (first, second, usual.difference, usual.ratio))
        return heaped, through_shares(one, other, difference, ratio, level)

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        if (p := query.number(P)) == 0.5:
            return Message("title-median", "Median {measure}", measure=labels[0])
        neutral = Message("title-percentile-number", "Percentile {rank:.10g} of {measure}", rank=100 * p)
        ordinal = Message("title-percentile", "{rank} percentile of {measure}", rank=_ordinal(100 * p))
        return ordinal(measure=labels[0], neutral=neutral(measure=labels[0]))

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return units[0]


def _too_steep(estimates: Estimates, p: float, shape: Shape) -> Array:
    """Where the file's curve gives such a sample a large CV, the bands pass just the intervals that came out short.

    Ties that fall short of a heap push the interval upward, which matters from half that CV. A heap's interval holds.
    A cell whose quantile is far from the file's is of a different group, and the curve says nothing of it.
    """
    heaps, margin = heaps_of(estimates), SHARE_ERRORS * np.sqrt(divide(p * (1 - p), estimates.n))
    expected_se = (shape.quantile(p + margin) - shape.quantile(p - margin)) / 4
    size = np.maximum(np.abs(shape.quantile(p)), shape.signed * shape.sd)
    most_cv = np.where(heaps.nearly_heaped, NEAR_THE_BANDS / 2, NEAR_THE_BANDS)
    low, high = shape.quantile(p - 2 * margin), shape.quantile(p + 2 * margin)
    like_the_file = (low <= estimates.value) & (estimates.value <= high)
    return np.asarray(like_the_file & ~heaps.heaped & (expected_se > most_cv * size))


def _ordinal(rank: float) -> Message:
    endings = {
        "1": Message("ordinal-st", "{rank:g}st"),
        "2": Message("ordinal-nd", "{rank:g}nd"),
        "3": Message("ordinal-rd", "{rank:g}rd"),
    }
    text, usual = f"{rank:g}", Message("ordinal-th", "{rank:g}th")
    regular = "." in text or text in ("11", "12", "13")
    return (usual if regular else endings.get(text[-1], usual))(rank=rank)
