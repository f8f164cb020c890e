"""The total of a measure: Σ w y."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE
from engine.arrays import Array, divide
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_interval
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, replicated_total
from engine.estimation.small_samples import Evidence
from engine.estimation.statistics.protocol import Linear, Noise, NoisyCells
from engine.messages import Label, Message
from engine.microdata.shape import Tail
from engine.query import TableQuery


class Total(Linear):
    name = "total"
    label = Message("statistic-total", "Total")
    arguments = (MEASURE,)
    options = ("deff", "interval")
    additive = True
    allows_for_cut_points = True
    reliability = "relative-error"

    def replicate(self, table: Table) -> Replicated:
        return replicated_total(table, table.survey.column(table.layout.measures[0]))

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replicated)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return t_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        """A total is its noisy mean times its noisy count."""
        count, mean = cells.count, cells.mean(table.layout.measures[0])
        variance = count.noisy**2 * mean.noise.variance + mean.exact**2 * count.noise.variance
        return Noise(mean.noisy * count.noisy - mean.exact * count.exact, variance)

    def contribution(self, estimates: Estimates) -> Array:
        return divide(np.abs(estimates.value), estimates.n)

    def tails(self, evidence: Evidence) -> list[Tail]:
        return [evidence.shapes[0].of_total]

    def in_own_units(self, spread: float, estimates: Estimates, evidence: Evidence) -> Array | float:
        return np.asarray(spread * estimates.n * evidence.shapes[0].mean_weight)

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message("title-total", "Total {measure}", measure=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return units[0]
