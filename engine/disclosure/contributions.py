"""How many respondents are in each cell, and how much of it the largest of them supply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import ONES, Array, compiled
from engine.domain.layout import add_margins
from engine.domain.selection import Selection
from engine.microdata.survey import Survey

TOP = 5


@dataclass(frozen=True, eq=False)
class Contributions:
    """A respondent contributes |weight × value|, or their weight where there is no measure."""

    sums: Array  # (cells, 3): respondents; those whose value is not the measure's usual one; the total
    top: Array  # (cells, TOP), the largest first
    measured: bool
    two_valued: bool

    @property
    def n(self) -> Array:
        return self.sums[:, 0]

    def gather(self, source: Array, target: Array, cells: int) -> "Contributions":
        """Form `cells` unions, in which the cell source[i] is part of target[i]."""
        top = np.zeros((cells, TOP))
        _gather_top(self.top, source.astype(np.int64), target.astype(np.int64), top)
        return Contributions(add_up(self.sums[source], target, cells), top, self.measured, self.two_valued)

    def with_margins(self, sizes: Sequence[int]) -> "Contributions":
        top = self.top.reshape((*sizes, TOP))
        for axis in range(len(sizes)):
            along = np.moveaxis(top, axis, -2)
            largest = np.sort(along.reshape((*along.shape[:-2], -1)), axis=-1)[..., : -TOP - 1 : -1]
            top = np.concatenate([top, np.expand_dims(largest, axis)], axis=axis)
        return Contributions(add_margins(self.sums, sizes), top.reshape(-1, TOP), self.measured, self.two_valued)


def add_up(rows: Array, target: Array, cells: int) -> Array:
    return np.column_stack([np.bincount(target, column, cells) for column in rows.T]).astype(float)


def tally(survey: Survey, selection: Selection, measure: str | None) -> Contributions:
    """A measure's usual value is zero or, if it takes just two values, the lower."""
    values = survey.column(measure) if measure else ONES
    pair = survey.two_values(measure) if measure else None
    sums, top = np.zeros((selection.cells, 3)), np.zeros((selection.cells, TOP))
    _tally(selection.rows, selection.cell, survey.weight, values, pair[0] if pair else 0.0, sums, top)
    return Contributions(sums, top, measure is not None, pair is not None)


@compiled
def keep_largest(top: Array, cell: int, size: float) -> None:
    place = top.shape[1] - 1
    if size > top[cell, place]:
        while place and size > top[cell, place - 1]:
            top[cell, place] = top[cell, place - 1]
            place -= 1
        top[cell, place] = size


@compiled
def _tally(rows: Array, cell: Array, weight: Array, values: Array, usual: float, sums: Array, top: Array) -> None:
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), cell[index]
        value = values[row] if len(values) else 1.0
        size = abs(weight[row] * value)
        sums[place, 0] += 1.0
        sums[place, 1] += value != usual
        sums[place, 2] += size
        if size > top[place, TOP - 1]:
            keep_largest(top, place, size)


@compiled
def _gather_top(top: Array, source: Array, target: Array, gathered: Array) -> None:
    for index in range(len(source)):
        for rank in range(TOP):
            keep_largest(gathered, target[index], top[source[index], rank])
