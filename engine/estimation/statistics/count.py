"""The estimated number in a group: Σ w."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, divide
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_interval
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, replicated_total
from engine.estimation.statistics.protocol import Noise, NoisyCells, Statistic
from engine.query import TableQuery


class Count(Statistic):
    name = "count"
    label = "Number"
    arguments = ()
    options = ("deff", "test")
    additive = True
    reliability = "count"

    def replicate(self, table: Table, draw: int) -> Replicated:
        return replicated_total(table, ONES)

    def linearize(self, table: Table, draw: int, found: Replicated) -> "sparse.csr_array":
        return influence(table, found)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return np.maximum(t_interval(estimates.value, estimates.se, estimates.df, confidence), 0)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        return cells.count.noise

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.value, estimates.n)

    def title(self, query: TableQuery, labels: Sequence[str]) -> str:
        return "Estimated number in each group," if query.by else "Estimated number in the population"

    def unit(self, units: Sequence[str | None]) -> str | None:
        return None
