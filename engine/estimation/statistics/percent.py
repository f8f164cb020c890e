"""Each category's share of its base, in percent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from engine.arguments import Category
from engine.arrays import ONES, Array, divide
from engine.blocks import row_counts
from engine.domain.table import Table
from engine.estimation.accumulate import accumulate
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import effective_sample_size, guarded_korn_graubard, korn_graubard, share_and_variance
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, ratio_of
from engine.estimation.small_samples import LEVEL, Doubt, Evidence, any_of, few_df, share_skewness, size_needed
from engine.estimation.statistics.protocol import Noise, NoisyCells, Statistic
from engine.messages import Label, Message
from engine.query import TableQuery

TOO_RARE = Message(
    "too-rare", "The sample is small for a category this rare or this common, and the interval may be too short."
)
MOST_SKEWNESS_OF_OWN_SHARE = 0.3  # about eleven cases, from which the standards cease to favour low samples
FAR_FROM_THE_FILE = 0.999  # a cell whose interval at this level leaves out the file's share is judged by its own limit


class Percent(Statistic):
    name = "percent"
    label = Message("statistic-percent", "Percentage")
    arguments = (Category("of", "The variable whose categories share out 100 percent."),)
    options = ("deff", "standardize", "test")
    additive = False
    comma_before_by = True
    allows_for_cut_points = True
    reliability = "proportion"

    def replicate(self, table: Table) -> Replicated:
        bases, covariances = table.layout.bases(), table.query.uses_covariances
        sums = accumulate(table.survey, table.layout, table.selection, ONES, bases=bases, covariances=covariances)
        assert sums.denominator is not None
        share, changes = ratio_of(table.survey.design, sums.numerator, sums.denominator)
        members = row_counts(sums.psu_n)
        return Replicated(100 * share, 100 * changes, sums.psu_n[bases], members, False, ONES, ONES, sums.psu_n)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replace(replicated, value=replicated.value / 100), table.layout.bases())

    def simple_variance(self, table: Table, replicated: Replicated) -> Array:
        return divide(replicated.value * (100 - replicated.value), row_counts(replicated.psu_n) - 1)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return 100 * korn_graubard(*share_and_variance(estimates), estimates.n, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "Korn-Graubard"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        """A percentage is its noisy count over its base's."""
        bases, count, variance = table.layout.bases(), cells.count.noisy, cells.count.noise.variance
        share = np.clip(divide(count, count[bases]), 0, 1)
        share_variance = divide(variance + share**2 * variance[bases], count[bases] ** 2)
        # Under plausible values `exact` is one draw's, and the counts are the first draw's.
        moved = np.clip(exact + 100 * (share - divide(cells.count.exact, cells.count.exact[bases])), 0, 100)
        return Noise(moved - exact, ~cells.same_definition(bases) * 100**2 * share_variance)

    def contribution(self, estimates: Estimates) -> Array:
        return divide(100, estimates.n)

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        return [few_df(estimates), (too_rare(estimates), TOO_RARE)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return np.asarray(
            any_of(self.doubts(estimates, evidence)) | small_for_the_file(estimates, evidence.file_shares())
        )

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        return guarded_percents(estimates, evidence, confidence)

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message("title-percent", "Percentage in each category of {variable}", variable=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return "%"


def guarded_percents(estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
    deff = evidence.survey.shape(None).weighting_deff
    return 100 * guarded_korn_graubard(*share_and_variance(estimates), estimates.n, estimates.df, deff, confidence)


def too_rare(estimates: Estimates) -> Array:
    """With so few cases, a standard shows the samples that came out low more readily than the others."""
    share, variance = share_and_variance(estimates)
    size = effective_sample_size(share, variance, estimates.n, estimates.df, LEVEL)
    return np.asarray(size < (share_skewness(share) / MOST_SKEWNESS_OF_OWN_SHARE) ** 2)


def small_for_the_file(estimates: Estimates, file_shares: Array | float) -> Array:
    """The base must be large enough for the file's share, whatever the cell's own came out as."""
    limits = korn_graubard(*share_and_variance(estimates), estimates.n, estimates.df, FAR_FROM_THE_FILE)
    return np.asarray(estimates.n < size_needed(share_skewness(np.clip(file_shares, *limits.T)), "t"))
