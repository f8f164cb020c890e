"""Reading values off the sorted records of every cell, without giving any one respondent's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, compiled
from engine.domain.table import Table


@dataclass(frozen=True)
class Smoothing:
    """How to read a distribution: leave out `trim` respondents at each end, and interpolate between the means of
    `block` respondents. A block of 1 gives the plain definition, the smallest value that reaches the share."""

    block: int = 1
    trim: int = 0
    one_level: bool = False  # stretch the 95% interval to other levels, so that varying them reads nothing new
    size: Callable[[Array], Array] = np.asarray  # what limits may tell of a sample size


class Ranked:
    """A table's records in ascending order of its measure. One walk up them serves all cells."""

    def __init__(self, table: Table) -> None:
        survey, layout, selection, measure = table.survey, table.layout, table.selection, table.layout.measures[0]
        cell_of_record = np.full(survey.records, -1, np.int32)
        cell_of_record[selection.rows] = selection.cell
        order, values = survey.ascending(measure), survey.column(measure)
        self.cell, self.values, self.weight = _in_order(
            order, cell_of_record, values, survey.weight, len(selection.rows)
        )
        self.respondent = survey.respondent[order[cell_of_record[order] >= 0]] if survey.grouped else None
        self.within = layout.containing()
        self.n, self.total = (
            layout.add_margins(np.bincount(self.cell, w, selection.cells).astype(float)) for w in (None, self.weight)
        )

    def read(self, shares: Array, smoothing: Smoothing) -> Array:
        """The values at (cells, S) shares; NaN where a share is out of the smoothing's reach."""
        order = np.argsort(shares, axis=1)
        wanted = np.take_along_axis(shares, order, 1) * self.total[:, None]
        wanted = np.column_stack([np.nan_to_num(wanted, nan=np.inf), np.full(len(shares), np.inf)])
        values = np.full(shares.shape, np.nan)
        walk = self.cell, self.values, self.weight, self.within, *self._reach(smoothing.trim), wanted, smoothing.block
        if self.respondent is None or smoothing.block == 1:
            _read(*walk, values)
        else:
            _read_by_respondent(self.respondent, *walk, values)
        return np.where(shares < 0, np.nan, np.take_along_axis(values, np.argsort(order, axis=1), 1))

    def below_and_at(self, cut: Array) -> Array:
        """(4, cells): the weight below each cell's cut and at it, and then the numbers of those records."""
        sums = np.zeros((len(cut), 4))
        _below_and_at(self.cell, self.values, self.weight, self.within, cut, sums)
        return sums.T

    def _reach(self, trim: int) -> tuple[Array, Array]:
        """Each cell's records may be read from above the first of these ranks, up to the second."""
        if self.respondent is None or not trim:
            return np.full(len(self.n), float(trim)), self.n - trim
        lowest, highest = (
            _records_of_first(trim, self.cell, self.respondent, self.within, self.n, step) for step in (1, -1)
        )
        return lowest, self.n - highest


@compiled
def _in_order(order: Array, cell: Array, values: Array, weight: Array, count: int) -> tuple[Array, Array, Array]:
    cells, ascending, weights, held = np.empty(count, np.int32), np.empty(count), np.empty(count), 0
    for row in order:
        if cell[row] >= 0:
            cells[held], ascending[held], weights[held] = cell[row], values[row], weight[row]
            held += 1
    return cells, ascending, weights


@compiled
def _below_and_at(cell: Array, values: Array, weight: Array, within: Array, quantile: Array, sums: Array) -> None:
    for index in range(len(cell)):
        for side in range(within.shape[1]):
            c = within[cell[index], side]
            if values[index] <= quantile[c]:
                tied = np.int64(values[index] == quantile[c])
                sums[c, tied] += weight[index]
                sums[c, 2 + tied] += 1


@compiled
def _records_of_first(trim: int, cell: Array, respondent: Array, within: Array, n: Array, step: int) -> Array:
    """How many of each cell's records come before its respondent number `trim` + 1, walking up or down."""
    records, respondents, met = np.zeros(len(n)), np.zeros(len(n), np.int64), {np.int64(-1)}
    for index in range(0 if step > 0 else len(cell) - 1, len(cell) if step > 0 else -1, step):
        if respondents[within[cell[index], 0]] > trim:  # and then so are its margins'
            continue
        for c in within[cell[index]]:
            if respondents[c] <= trim:
                pair = respondent[index] * len(n) + c
                respondents[c] += pair not in met
                met.add(pair)
                records[c] += respondents[c] <= trim
    return records


@compiled
def _read(
    cell: Array,
    values: Array,
    weight: Array,
    within: Array,
    first: Array,
    last: Array,
    wanted: Array,
    block: int,
    read: Array,
) -> None:
    """`wanted` has each cell's cumulative weights, ascending."""
    seen, reached, turn = np.zeros(len(first), np.int64), np.zeros(len(first)), np.zeros(len(first), np.int64)
    sums, knot = np.zeros((len(first), 2)), np.full((len(first), 2), np.nan)  # of the open block; of the last one
    for index in range(len(cell)):
        for side in range(within.shape[1]):
            c = within[cell[index], side]
            seen[c] += 1
            reached[c] += weight[index]
            if block == 1:
                while reached[c] >= wanted[c, turn[c]] * (1 - 1e-12):
                    if first[c] < seen[c] <= last[c]:
                        read[c, turn[c]] = values[index]
                    turn[c] += 1
            elif first[c] < seen[c] <= last[c]:
                sums[c, 0] += (reached[c] - weight[index] / 2) / block
                sums[c, 1] += values[index] / block
                if (seen[c] - np.int64(first[c])) % block == 0:
                    while sums[c, 0] >= wanted[c, turn[c]]:
                        along = (wanted[c, turn[c]] - knot[c, 0]) / (sums[c, 0] - knot[c, 0])
                        read[c, turn[c]] = knot[c, 1] + along * (sums[c, 1] - knot[c, 1])
                        turn[c] += 1
                    knot[c, 0], knot[c, 1], sums[c, 0], sums[c, 1] = sums[c, 0], sums[c, 1], 0.0, 0.0


@compiled
def _read_by_respondent(
    respondent: Array,
    cell: Array,
    values: Array,
    weight: Array,
    within: Array,
    first: Array,
    last: Array,
    wanted: Array,
    block: int,
    read: Array,
) -> None:
    """A block ends before its respondent number `block` + 1. In its mean they count alike, whatever their records."""
    seen, reached, turn = np.zeros(len(first), np.int64), np.zeros(len(first)), np.zeros(len(first), np.int64)
    held, members = np.zeros(len(first), np.int64), np.zeros((len(first), block), np.int32)
    sums = np.zeros((len(first), block, 3))  # each member's weight, and that times their place and their value
    knot = np.full((len(first), 2), np.nan)

    def close(c: int) -> None:
        place = value = 0.0
        for member in range(block):
            share = 1 / (block * sums[c, member, 0])
            place, value = place + share * sums[c, member, 1], value + share * sums[c, member, 2]
            sums[c, member, 0] = sums[c, member, 1] = sums[c, member, 2] = 0.0
        while place >= wanted[c, turn[c]]:
            along = (wanted[c, turn[c]] - knot[c, 0]) / (place - knot[c, 0])
            read[c, turn[c]] = knot[c, 1] + along * (value - knot[c, 1])
            turn[c] += 1
        knot[c, 0], knot[c, 1], held[c] = place, value, 0

    for index in range(len(cell)):
        for side in range(within.shape[1]):
            c = within[cell[index], side]
            seen[c] += 1
            reached[c] += weight[index]
            if first[c] < seen[c] <= last[c]:
                member = 0
                while member < held[c] and members[c, member] != respondent[index]:
                    member += 1
                if member == block:
                    close(c)
                    member = 0
                members[c, member], held[c] = respondent[index], max(held[c], member + 1)
                sums[c, member, 0] += weight[index]
                sums[c, member, 1] += weight[index] * (reached[c] - weight[index] / 2)
                sums[c, member, 2] += weight[index] * values[index]
    for c in np.flatnonzero(held == block):
        close(int(c))
