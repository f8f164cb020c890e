"""Exact Gaussian elimination, modulo a prime, over the interior cells of a table.

Row i holds what is still unknown of cell i, as a combination of the cells; it is zero once the cell can be
worked out. Two last columns hold random linear functions of each row, its fingerprint. A sum of cells is known
just when their fingerprints add up to zero, but for a chance of 2⁻⁶².
"""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, compiled

PRIME = 2**31 - 1
SUMS_AT_ONCE = 2000
SEARCHED = 10  # all subsets of up to this many cells of a line are searched; of more, the pairs


def unknown_cells(count: int) -> Array:
    """Unseeded, or a user could search for a merge whose fingerprints cancel. No decision depends on the draw."""
    rows = np.zeros((count, count + 2), np.int32)
    np.fill_diagonal(rows, 1)
    rows[:, count:] = np.random.default_rng().integers(1, PRIME, (count, 2))
    return rows


def is_known(fingerprints: Array) -> Array:
    known: Array = (fingerprints % PRIME == 0).all(axis=-1)
    return known


def margins(numbers: Array, axes: Sequence[int]) -> Array:
    """(cells of the sub-table on these axes, the interior cells that make up each)."""
    moved = np.moveaxis(numbers, axes, range(len(axes)))
    return moved.reshape(int(np.prod(moved.shape[: len(axes)])), -1)


def with_sums(rows: Array, sums: Sequence[Array]) -> Array:
    """A copy, with one more row for each sum of cells."""
    return np.vstack([rows, *((rows[cells].sum(axis=0, dtype=np.int64) % PRIME).astype(np.int32) for cells in sums)])


def with_weighted_sums(rows: Array, cells: Array, coefficients: Array) -> Array:
    """Likewise, for each row of some small whole `coefficients` of the cells."""
    return np.vstack([rows, (coefficients @ rows[cells].astype(np.int64) % PRIME).astype(np.int32)])


@compiled
def _inverse(value: int) -> int:
    result, power = 1, PRIME - 2
    while power:
        if power & 1:
            result = result * value % PRIME
        value, power = value * value % PRIME, power >> 1
    return result


@compiled
def _pivot(vector: Array) -> int:
    """The last column. Cells are released from the first on, so most keep a row with a single entry."""
    column = len(vector) - 3
    while column >= 0 and vector[column] == 0:
        column -= 1
    return column


@compiled
def _learn(rows: Array, vector: Array) -> None:
    pivot = _pivot(vector)
    if pivot < 0:
        return
    support, inverse = np.flatnonzero(vector), _inverse(vector[pivot])
    for row in range(len(rows)):
        if rows[row, pivot]:
            factor = PRIME - rows[row, pivot] * inverse % PRIME
            for column in support:
                rows[row, column] = np.uint64(rows[row, column] + factor * vector[column]) % np.uint64(PRIME)


@compiled
def give(rows: Array, sums: Array) -> None:
    """Make known the sum of the cells in each row of `sums`."""
    for cells in sums:
        first = second = 0
        for cell in cells:
            first, second = first + rows[cell, -2], second + rows[cell, -1]
        if first % PRIME or second % PRIME:
            vector = np.zeros(rows.shape[1], np.int64)
            for cell in cells:
                vector += rows[cell]
            _learn(rows, vector % PRIME)


@compiled
def release(rows: Array, beyond_margins: Array, candidates: int, protected: Array) -> None:
    """Make known, in turn, each of the first `candidates` cells that would give nothing away.

    No `protected` row may vanish. `beyond_margins` is the same elimination with every margin given, or empty
    if they all are: a cell that is known there, and not here, would tell something new about the margins.
    """
    for cell in range(candidates):
        if rows[cell, -2] == 0 and rows[cell, -1] == 0:
            continue
        if len(beyond_margins) and beyond_margins[cell, -2] == 0 and beyond_margins[cell, -1] == 0:
            continue
        vector = rows[cell].astype(np.int64)
        pivot = _pivot(vector)
        for row in protected:
            if (
                rows[row, pivot]
                and (rows[row, -1] * vector[pivot] - rows[row, pivot] * vector[-1]) % PRIME == 0
                and (rows[row, -2] * vector[pivot] - rows[row, pivot] * vector[-2]) % PRIME == 0
            ):
                break
        else:
            _learn(rows, vector)
            if len(beyond_margins):
                _learn(beyond_margins, beyond_margins[cell].astype(np.int64))


def given_unless(rows: Array, beyond_margins: Array, sums: Sequence[Array], protected: Array) -> tuple[Array, Array]:
    """As `release`, for sums of cells. It returns both eliminations."""
    for first in range(0, len(sums), SUMS_AT_ONCE):
        count = len(part := sums[first : first + SUMS_AT_ONCE])
        rows, beyond_margins = (
            np.roll(with_sums(each, part), count, axis=0) if len(each) else each for each in (rows, beyond_margins)
        )
        release(rows, beyond_margins, count, protected + count)
        rows, beyond_margins = rows[count:], beyond_margins[count:]
    return rows, beyond_margins


def known_subsets(fingerprints: Array, cells: Array) -> list[Array]:
    """The subsets of these unknown cells whose sums are known."""
    of_cells = fingerprints[cells]
    if len(cells) > SEARCHED:
        first, second = np.nonzero(np.triu(is_known(of_cells[:, None] + of_cells)))
        return list(np.column_stack([cells[first], cells[second]]))
    return [cells[(chosen >> np.arange(len(cells))) & 1 > 0] for chosen in _zero_sums(of_cells)]


@compiled
def _zero_sums(fingerprints: Array) -> Array:
    sums = np.zeros((1 << len(fingerprints), 2), np.int64)
    for bit in range(len(fingerprints)):
        for lower in range(1 << bit):
            for side in range(2):
                sums[lower + (1 << bit), side] = (sums[lower, side] + fingerprints[bit, side]) % PRIME
    return np.flatnonzero(sums[:, 0] + sums[:, 1] == 0)[1:]
