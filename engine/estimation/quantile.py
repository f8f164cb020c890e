"""Quantiles and Woodruff's intervals.

A quantile is never replicated itself. What is replicated is the share of its domain at or below it, and the
ends of that share's interval are read back off the distribution function.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, compiled, divide, frozen
from engine.domain.table import Table
from engine.estimation.accumulate import accumulate_shares
from engine.estimation.estimates import Estimates, Undefined, first_cause, sum_of_squares
from engine.estimation.heaped import READ_AT, SE_LEVEL
from engine.estimation.intervals import t_quantile
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, ratio_of

# Ties are a heap if so many records hold over 3% and a standard error of the share, or else 2.5 standard errors.
HEAP_RECORDS, HEAP_SHARE, HEAP_ERRORS = 5, 0.03, 2.5


@dataclass(frozen=True)
class Smoothing:
    """How to read a distribution: leave out `trim` records at each end, and interpolate between the means of
    `block` records. A block of 1 gives the plain definition, the smallest value that reaches the share."""

    block: int = 1
    trim: int = 0
    one_level: bool = False  # stretch the 95% interval to other levels, so that varying them reads nothing new


class Distribution:
    """The weighted distribution of a measure in every cell."""

    def __init__(self, table: Table, draw: int, trim: int = 0) -> None:
        survey, query, layout, selection = table.survey, table.query, table.layout, table.selection
        self.table, self.survey, self.query, self.layout, self.selection = table, survey, query, layout, selection
        self.values, self.within = survey.column(layout.measures[0], draw), layout.containing()
        cell = np.full(survey.records, -1, np.int32)
        cell[selection.rows] = selection.cell
        self.sorted = _in_order(
            survey.ascending(layout.measures[0], draw), cell, self.values, survey.weight, len(selection.rows)
        )
        cell, _, weight = self.sorted
        self.n, self.total = (
            layout.add_margins(np.bincount(cell, w, selection.cells).astype(float)) for w in (None, weight)
        )
        self.quantile = self.read(np.full((layout.cells, 1), query.p), Smoothing())[:, 0]
        self._find_heaps(max(HEAP_RECORDS, trim), max(1, trim))

    def _find_heaps(self, fewest_ties: int, fewest_beyond: int) -> None:
        """At a heap, the share that is replicated is that of whichever edge lies nearer to p."""
        p, sums = self.query.p, np.zeros((self.layout.cells, 4))
        assert p is not None
        _below_and_at(*self.sorted, self.within, self.quantile, sums)
        weight_below, weight_tied, n_below, n_tied = sums.T
        self.below, tied = divide(weight_below, self.total), divide(weight_tied, self.total)
        self.through = self.below + tied
        # So few that they are trimmed must leave the figures as they would be with none.
        self.lowest, self.highest = n_below < fewest_beyond, self.n - n_below - n_tied < fewest_beyond
        simple_se = np.sqrt(divide(p * (1 - p), self.n))
        large = tied > np.minimum(np.maximum(HEAP_SHARE, simple_se), HEAP_ERRORS * simple_se)
        self.heaped = (n_tied >= fewest_ties) & large
        self.nearly_heaped = (n_tied >= fewest_ties) & (tied > simple_se) & ~large
        self.cut_below = self.heaped & ~self.lowest & (self.highest | (p - self.below < self.through - p))

    def read(self, shares: Array, smoothing: Smoothing) -> Array:
        """The values at (cells, S) shares; NaN where a share is out of the smoothing's reach."""
        order = np.argsort(shares, axis=1)
        wanted = np.take_along_axis(shares, order, 1) * self.total[:, None]
        wanted = np.column_stack([np.nan_to_num(wanted, nan=np.inf), np.full(len(shares), np.inf)])
        found = np.full(shares.shape, np.nan)
        _read(*self.sorted, self.within, self.n, wanted, smoothing.block, smoothing.trim, found)
        return np.where(shares < 0, np.nan, np.take_along_axis(found, np.argsort(order, axis=1), 1))

    def _read_around_heaps(self, shares: Array, smoothing: Smoothing) -> Array:
        """A heap's value is no one respondent's, so it can be read even at the end of the distribution."""
        assert self.query.p is not None
        open_ended = (smoothing.block == 1) & (self.n * min(self.query.p, 1 - self.query.p) >= 1)
        start = np.where(self.lowest, np.where(open_ended, -np.inf, 0), self.below)[:, None]
        end = np.where(self.highest, np.where(open_ended, np.inf, 1), self.through)[:, None]
        read, in_heap = self.read(shares, smoothing), self.heaped[:, None] & (start < shares) & (shares <= end)
        return np.where(in_heap & np.isnan(read), self.quantile[:, None], read)

    def _wanted(self, shares: Estimates, p: Array, level: float) -> Array:
        """(cells, 3) shares for the limits. At a heap F(q) lies well above p, so they are centred on either."""
        margin = t_quantile(shares.df, level) * shares.se
        at_quantile = shares.value + self.cut_below * (self.through - self.below)
        return np.column_stack([np.where(self.heaped, p, at_quantile) - margin, at_quantile + margin, p + margin])

    def _limits(self, read: Array, value: Array, fixed: Array | bool) -> Array:
        low, high, high_about_p = read.T
        high = np.where(self.heaped & np.isnan(high), high_about_p, high)
        limits = np.column_stack([np.minimum(low, value), np.maximum(high, value)])
        return np.where(np.reshape(fixed, (-1, 1)), value[:, None], limits)

    def _at_or_below(self) -> Iterator[tuple[Array, Array]]:
        """For the interior and each kind of margin: its cells, and which records are at or below their quantile."""
        cut = np.where(self.cut_below, np.nextafter(self.quantile, -np.inf), self.quantile)
        for cells in self.within.T:
            indicator = np.zeros(self.survey.records)
            _mark(self.selection.rows, self.selection.cell, self.values, cut[cells], indicator)
            yield np.unique(cells), frozen(indicator)

    def shares(self) -> Replicated:
        covariances = self.query.uses_covariances
        sums = accumulate_shares(self.survey, self.layout, self.selection, self._at_or_below(), covariances)
        assert sums.denominator is not None
        value, changes = ratio_of(self.survey.design, sums.numerator, sums.denominator)
        return Replicated(value, changes, sums.psu_n, self.n, False, ONES, ONES)

    def influence(self, shares: Replicated) -> "sparse.csr_array":
        numbers, rows = [], []
        for cells, indicator in self._at_or_below():
            numbers.append(cells)
            rows.append(influence(self.table, replace(shares, numerator=indicator))[cells])
        return sparse.vstack(rows, "csr")[np.argsort(np.concatenate(numbers))]

    def woodruff(self, shares: Estimates, smoothing: Smoothing, shift: Array | float = 0.0) -> Estimates:
        """Woodruff (1952): the limits are F⁻¹(F(q) ∓ t·se(F(q))), and the standard error is their distance over 2t.

        `shift` moves the share at which the estimate is read.
        """
        assert self.query.p is not None
        level = SE_LEVEL if smoothing.one_level else self.query.confidence
        p = np.full(len(self.n), self.query.p) + shift
        wanted = np.column_stack([p, self._wanted(shares, p, SE_LEVEL), self._wanted(shares, p, level)])
        read = self._read_around_heaps(wanted, smoothing)
        value = read[:, 0]
        for_se, limits = (self._limits(part, value, shares.fixed) for part in np.hsplit(read[:, 1:], 2))
        width, se_width = np.diff(limits)[:, 0], np.diff(for_se)[:, 0]
        se = se_width / (2 * t_quantile(shares.df, SE_LEVEL))
        ladder = None
        if self.query.compare and (self.heaped.any() or self.survey.draws(self.layout.named) > 1):
            ladder = self._read_around_heaps(p[:, None] + shares.se[:, None] * READ_AT, smoothing)
        about_p = read[:, [1, 3]]
        settled = self.heaped & np.isclose(about_p, value[:, None], rtol=1e-9, atol=0).all(axis=1)
        slope = np.where(se == 0, 0, divide(se, shares.se))
        undefined = first_cause(
            (shares.undefined != Undefined.NONE, shares.undefined),
            (np.isnan(width + se_width), Undefined.TOO_FAR_OUT),
            (((width == 0) | (se_width == 0)) & ~(self.heaped | shares.fixed), Undefined.NO_VARIANCE),
        )
        deviations = -slope[:, None] * shares.deviations
        return replace(
            shares,
            value=value,
            deviations=deviations,
            variance=se**2,
            undefined=undefined,
            noise=None if shares.noise is None else np.maximum(se**2 - sum_of_squares(deviations), 0),
            limits=limits,
            heaped=self.heaped,
            nearly_heaped=self.nearly_heaped,
            settled=settled,
            ladder=ladder,
            limits_level=level,
        )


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
def _mark(rows: Array, cell: Array, values: Array, quantile: Array, indicator: Array) -> None:
    for index in range(len(rows)):
        indicator[rows[index]] = values[rows[index]] <= quantile[cell[index]]


@compiled
def _read(
    cell: Array,
    values: Array,
    weight: Array,
    within: Array,
    n: Array,
    wanted: Array,
    block: int,
    trim: int,
    found: Array,
) -> None:
    """One walk up the sorted records serves all cells. `wanted` has each cell's cumulative weights, ascending."""
    seen, reached, turn = np.zeros(len(n), np.int64), np.zeros(len(n)), np.zeros(len(n), np.int64)
    sums, last = np.zeros((len(n), 2)), np.full((len(n), 2), np.nan)  # the open block; the last knot
    for index in range(len(cell)):
        for side in range(within.shape[1]):
            c = within[cell[index], side]
            seen[c] += 1
            reached[c] += weight[index]
            if block == 1:
                while reached[c] >= wanted[c, turn[c]] * (1 - 1e-12):
                    if trim < seen[c] <= n[c] - trim:
                        found[c, turn[c]] = values[index]
                    turn[c] += 1
            elif trim < seen[c] <= n[c] - trim:
                sums[c, 0] += (reached[c] - weight[index] / 2) / block
                sums[c, 1] += values[index] / block
                if (seen[c] - trim) % block == 0:
                    while sums[c, 0] >= wanted[c, turn[c]]:
                        along = (wanted[c, turn[c]] - last[c, 0]) / (sums[c, 0] - last[c, 0])
                        found[c, turn[c]] = last[c, 1] + along * (sums[c, 1] - last[c, 1])
                        turn[c] += 1
                    last[c, 0], last[c, 1], sums[c, 0], sums[c, 1] = sums[c, 0], sums[c, 1], 0.0, 0.0
