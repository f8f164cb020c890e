"""Which records a query covers, and the cell of each."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from hashlib import sha256
from weakref import ref

import numpy as np

from engine.arrays import Array, compiled, frozen
from engine.domain.layout import Axis, Layout
from engine.microdata.survey import Part, Survey


@dataclass(frozen=True, eq=False)
class Selection:
    rows: Array  # ascending record numbers, int32
    cell: Array  # each one's interior cell, int32
    cells: int
    identity: Hashable = None  # if it has one, any other with the same has the same rows and cells

    def of_part(self, part: Part) -> "Selection":
        """Those in one sample of a series, numbered as that sample's records."""
        span = part.span(self.rows)
        rows = self.rows[span] - np.int32(part.rows.start)
        return Selection(rows, self.cell[span], self.cells, self.derived(part.number))

    def derived(self, how: Hashable) -> Hashable:
        """The identity of a selection that is made from this one."""
        return None if self.identity is None else (self.identity, how)


def select(survey: Survey, layout: Layout) -> Selection:
    indexed = next((name for name, keep in layout.keep.items() if keep.sum() == 1), None)
    steps = [
        (survey.column(name), keep.astype(np.int32) - 1, 1)
        for name, keep in layout.keep.items()
        if name != indexed and not keep.all()
    ]
    steps += [(_stored_codes(survey, axis), axis.group, len(axis.codes)) for axis in layout.axes]
    if steps and not indexed:
        rows, cell = np.empty(survey.records, np.int32), np.empty(survey.records, np.int32)
        count = _start(rows, cell, *steps.pop(0)[:2])
    else:
        first = survey.members(indexed, int(layout.keep[indexed].argmax())) if indexed else np.arange(survey.records)
        rows, cell, count = first.astype(np.int32), np.zeros(len(first), np.int32), len(first)
    for codes, group, size in steps:
        count = _narrow(rows, cell, count, codes, group, size)
    bounds = [(name, None, None) for name in layout.measures if not survey.variables[name].complete]
    for name, low, high in (*bounds, *((r.variable, r.at_least, r.below) for r in layout.ranges)):
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
        count = _within(rows, cell, count, survey.column(name), low, high)
    return Selection(rows[:count], cell[:count], math.prod(layout.interior), _identity(survey, layout))


def _identity(survey: Survey, layout: Layout) -> Hashable:
    """It is small whatever the query. A measure that every record has plays no part."""
    lacked = tuple(name for name in layout.measures if not survey.variables[name].complete)
    return ref(survey), sha256(repr(replace(layout, measures=lacked).identity).encode()).digest()


def in_each_draw(survey: Survey, layout: Layout, first: Selection) -> list[tuple[Survey, Selection]]:
    """Given the first draw's selection, which the others share unless they part the records in another way."""
    variables = survey.variables
    drawn = [name for name in layout.named if variables[name].draws > 1]
    anew = any(name in layout.variables or not variables[name].complete or survey.two_values(name) for name in drawn)
    views = map(survey.in_draw, range(survey.draws(layout.named)))
    return [(view, select(view, layout) if anew and view.draw else first) for view in views]


def _stored_codes(survey: Survey, axis: Axis) -> Array:
    values = survey.column(axis.variable.name)
    if not axis.breaks:
        return values
    bands = np.where(np.isnan(values), len(axis.breaks) + 1, np.searchsorted(axis.breaks, values, "right"))
    return frozen(bands.astype(np.int16))


# Each loop writes every record and then steps past only those it keeps, which spares it a branch.


@compiled
def _start(rows: Array, cell: Array, codes: Array, group: Array) -> int:
    count = np.uint64(0)
    for row in range(len(codes)):
        place = group[np.uint16(codes[row])]
        rows[count], cell[count] = row, place
        count += np.uint64(place >= 0)
    return np.int64(count)  # type: ignore[return-value]


@compiled
def _narrow(rows: Array, cell: Array, selected: int, codes: Array, group: Array, size: int) -> int:
    count = np.uint64(0)
    for index in range(selected):
        row = rows[index]
        place = group[np.uint16(codes[np.uint32(row)])]
        rows[count], cell[count] = row, cell[index] * size + place
        count += np.uint64(place >= 0)
    return np.int64(count)  # type: ignore[return-value]


@compiled
def _within(rows: Array, cell: Array, selected: int, values: Array, low: float, high: float) -> int:
    count = np.uint64(0)
    for index in range(selected):
        row = rows[index]
        value = values[np.uint32(row)]
        rows[count], cell[count] = row, cell[index]
        count += np.uint64((value >= low) & (value < high))
    return np.int64(count)  # type: ignore[return-value]
