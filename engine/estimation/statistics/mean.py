"""The mean of a measure: Σ w y / Σ w."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE
from engine.arrays import ONES, Array, divide
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_interval
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, replicated_ratio
from engine.estimation.small_samples import Evidence
from engine.estimation.statistics.protocol import Linear, Noise, NoisyCells
from engine.messages import Label, Message
from engine.microdata.shape import Tail
from engine.query import TableQuery


class Mean(Linear):
    name = "mean"
    label = Message("statistic-mean", "Mean (average)")
    arguments = (MEASURE,)
    options = ("deff", "standardize", "interval")
    additive = False
    moves_with_scale = True
    allows_for_cut_points = True
    reliability = "relative-error"

    def replicate(self, table: Table) -> Replicated:
        return replicated_ratio(table, table.survey.column(table.layout.measures[0]), ONES)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replicated)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return t_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        return cells.mean(table.layout.measures[0]).noise

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def tails(self, evidence: Evidence) -> list[Tail]:
        return [shape.of_mean for shape in evidence.shapes]

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message("title-mean", "Mean {measure}", measure=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return units[0]
