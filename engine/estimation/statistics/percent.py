"""Each category's share of its base, in percent."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, divide
from engine.domain.table import Table
from engine.estimation.accumulate import accumulate
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import korn_graubard
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, ratio_of
from engine.estimation.statistics.protocol import Noise, NoisyCells, Statistic
from engine.query import TableQuery


class Percent(Statistic):
    name = "percent"
    label = "Percentage"
    arguments = ("of",)
    options = ("deff", "standardize", "test")
    additive = False
    reliability = "proportion"

    def replicate(self, table: Table, draw: int) -> Replicated:
        bases, covariances = table.layout.bases(), table.query.uses_covariances
        sums = accumulate(table.survey, table.layout, table.selection, ONES, bases=bases, covariances=covariances)
        assert sums.denominator is not None
        share, changes = ratio_of(table.survey.design, sums.numerator, sums.denominator)
        members = sums.psu_n.sum(axis=1)
        return Replicated(100 * share, 100 * changes, sums.psu_n[bases], members, False, ONES, ONES, sums.psu_n)

    def linearize(self, table: Table, draw: int, found: Replicated) -> "sparse.csr_array":
        return influence(table, found)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        share, variance = np.clip(estimates.value / 100, 0, 1), estimates.variance / 100**2
        return 100 * korn_graubard(share, variance, estimates.n, estimates.df, confidence)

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

    def title(self, query: TableQuery, labels: Sequence[str]) -> str:
        return f"Percentage in each category of {labels[0]}" + ("," if query.by else "")

    def unit(self, units: Sequence[str | None]) -> str | None:
        return "%"
