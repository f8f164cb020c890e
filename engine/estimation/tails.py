"""The total held by the highest or lowest share p of a cell's weight.

With q the quantile at its edge, the top's is Σ w (pq + (y − q)₊), which shares out the ties at q in proportion.
Its derivative in q is zero there. So those terms are its linearized values too, and no density need be estimated.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.arguments import Number
from engine.arrays import Array
from engine.domain.respondents.summands import Summand, by_margin
from engine.domain.table import Table
from engine.estimation.inequality import Linearization, over_positive, quantiles_of
from engine.estimation.ranks import Ranked
from engine.messages import Message

CANCELS = 1e-12  # a total this small beside its terms is zero
SHARE = Number(
    "p",
    "The share of the weight in a tail: 0.1 for a tenth.",
    Message("control-top", "Highest percent"),
    above=0,
    below=1,
    listed=(0.01, 0.05, 0.1, 0.2, 0.5),  # each is at least twice the one before
    refusal=Message("top-share-not-listed", "On confidential data, ask for the highest 1, 5, 10, 20 or 50 percent."),
    hint=Message("hint-top", "Such as 10 for the highest tenth."),
    example=0.1,
    percent_control="top",
)
HIGHEST: Literal[1] = 1
LOWEST: Literal[-1] = -1

Terms = Callable[[Array], Array]  # each selected record's, given its cell in one kind of margin


@dataclass(frozen=True, eq=False)
class Tail:
    ranked: Ranked
    values: Array  # of the selected records
    end: Literal[1, -1]
    p: float

    def terms(self) -> Terms:
        edge = self._edge()
        return lambda cell: self.p * edge[cell] + self.end * np.maximum(self.end * (self.values - edge[cell]), 0)

    def summands(self, table: Table, listed: Iterable[float]) -> Iterator[Summand]:
        """The tail beyond its edge, and the band that the next of the `listed` shares would add to it."""
        edge, values, end = self._edge(), self.values, self.end
        yield from by_margin(table, lambda cell: values * (end * values > end * edge[cell]))
        if larger := [share for share in listed if share > self.p]:
            low, high = np.sort([edge, replace(self, p=min(larger))._edge()], axis=0)
            yield from by_margin(table, lambda cell: values * ((low[cell] <= values) & (values <= high[cell])))

    def _edge(self) -> Array:
        return np.asarray(quantiles_of(self.ranked, 1 - self.p if self.end == HIGHEST else self.p)[0])


def quotient(table: Table, numerator: Terms, denominator: Terms, scale: float = 1.0) -> Linearization:
    """θ = Σ w u / Σ w v, whose influence is (u − θ v) over the mean of v."""
    selection, weight = table.selection, table.survey.weight[table.selection.rows]
    sums = np.zeros((4, table.layout.cells))
    for holders in table.layout.containing().T:
        cell = holders[selection.cell]
        below = denominator(cell)
        sums += [
            np.bincount(cell, weight * terms, sums.shape[1]) for terms in (numerator(cell), below, abs(below), 1.0)
        ]
    above, below, magnitude, size = sums
    below[below <= CANCELS * magnitude] = 0
    value = over_positive(above, below)
    ratio, slope = np.nan_to_num([value, scale * over_positive(size, below)])
    return Linearization(
        scale * value, lambda _, cell: slope[cell] * (numerator(cell) - ratio[cell] * denominator(cell))
    )
