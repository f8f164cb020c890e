"""How many respondents are in each cell, and how much of it the largest of them supply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import ONES, Array, compiled
from engine.domain.layout import add_margins
from engine.domain.selection import Selection
from engine.microdata.survey import Survey

LARGEST = 5


@dataclass(frozen=True, eq=False)
class Contributions:
    """A respondent contributes |weight × value|, or their weight where there is no measure."""

    sums: Array  # (cells, 3): respondents; those whose value is not the measure's usual one; the total
    largest: Array  # (cells, LARGEST), the largest first
    measured: bool
    two_valued: bool

    @property
    def n(self) -> Array:
        return self.sums[:, 0]

    @property
    def total(self) -> Array:
        return self.sums[:, 2]

    def gather(self, source: Array, target: Array, cells: int) -> "Contributions":
        """Form `cells` unions, in which the cell source[i] is part of target[i]."""
        largest = np.zeros((cells, LARGEST))
        _gather_largest(self.largest, source.astype(np.int64), target.astype(np.int64), largest)
        return Contributions(add_up(self.sums[source], target, cells), largest, self.measured, self.two_valued)

    def with_margins(self, sizes: Sequence[int]) -> "Contributions":
        largest = self.largest.reshape((*sizes, LARGEST))
        for axis in range(len(sizes)):
            along = np.moveaxis(largest, axis, -2)
            ascending = np.sort(along.reshape((*along.shape[:-2], -1)), axis=-1)
            margin = ascending[..., ::-1][..., :LARGEST]
            largest = np.concatenate([largest, np.expand_dims(margin, axis)], axis=axis)
        return Contributions(
            add_margins(self.sums, sizes), largest.reshape(-1, LARGEST), self.measured, self.two_valued
        )


def add_up(rows: Array, target: Array, cells: int) -> Array:
    return np.column_stack([np.bincount(target, column, cells) for column in rows.T]).astype(float)


def tally(survey: Survey, selection: Selection, measure: str | None) -> Contributions:
    """A measure's usual value is zero or, if it takes just two values, the lower."""
    values = survey.column(measure) if measure else ONES
    pair = survey.two_values(measure) if measure else None
    sums, largest = np.zeros((selection.cells, 3)), np.zeros((selection.cells, LARGEST))
    _tally(selection.rows, selection.cell, survey.weight, values, pair[0] if pair else 0.0, sums, largest)
    return Contributions(sums, largest, measure is not None, pair is not None)


@compiled
def keep_largest(largest: Array, cell: int, size: float) -> None:
    place = largest.shape[1] - 1
    if size > largest[cell, place]:
        while place and size > largest[cell, place - 1]:
            largest[cell, place] = largest[cell, place - 1]
            place -= 1
        largest[cell, place] = size


@compiled
def _tally(rows: Array, cell: Array, weight: Array, values: Array, usual: float, sums: Array, largest: Array) -> None:
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), cell[index]
        value = values[row] if len(values) else 1.0
        size = abs(weight[row] * value)
        sums[place, 0] += 1.0
        sums[place, 1] += value != usual
        sums[place, 2] += size
        if size > largest[place, LARGEST - 1]:
            keep_largest(largest, place, size)


@compiled
def _gather_largest(largest: Array, source: Array, target: Array, gathered: Array) -> None:
    for index in range(len(source)):
        for rank in range(LARGEST):
            keep_largest(gathered, target[index], largest[source[index], rank])
