"""Quantiles and Woodruff's intervals.

A quantile is never replicated itself. What is replicated is the share of its domain at or below it, and the
ends of that share's interval are read back off the distribution function.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, compiled, divide, frozen
from engine.domain.respondents.counting import Respondents
from engine.domain.table import Table
from engine.estimation.accumulate import accumulate_shares
from engine.estimation.estimates import Estimates, Undefined, first_cause, sum_of_squares
from engine.estimation.heaped import READ_AT, SE_LEVEL, Heaps
from engine.estimation.intervals import t_quantile
from engine.estimation.linearized import influence_by_margin
from engine.estimation.ranks import Ranked, Smoothing
from engine.estimation.replicated import Replicated, ratio_of

# Ties are a heap if so many respondents hold over 3% and a standard error of the share, or else 2.5 standard errors.
HEAP_RESPONDENTS, HEAP_SHARE, HEAP_ERRORS = 5, 0.03, 2.5


class Distribution:
    """The weighted distribution of a measure in every cell."""

    def __init__(self, table: Table, trim: int = 0) -> None:
        survey, query, layout, selection = table.survey, table.query, table.layout, table.selection
        self.table, self.survey, self.query, self.layout, self.selection = table, survey, query, layout, selection
        self.values, self.ranked = survey.column(layout.measures[0]), Ranked(table)
        self.n = self.ranked.n
        self.quantile = self.ranked.read(np.full((layout.cells, 1), query.p), Smoothing())[:, 0]
        self._find_heaps(max(HEAP_RESPONDENTS, trim), max(1, trim))

    def _find_heaps(self, fewest_ties: int, fewest_beyond: int) -> None:
        """At a heap, the share that is replicated is that of whichever edge lies nearer to p."""
        p, total = self.query.p, self.ranked.total
        assert p is not None
        weight_below, weight_tied, records_below, records_tied = self.ranked.below_and_at(self.quantile)
        by_record = np.array([self.n, records_below, records_tied, self.n - records_below - records_tied])
        n, n_below, n_tied, n_above = Respondents(self.survey).around(
            self.layout, self.selection, self.values, self.quantile, by_record
        )
        self.below, tied = divide(weight_below, total), divide(weight_tied, total)
        self.through = self.below + tied
        # So few that they are trimmed must leave the figures as they would be with none.
        self.lowest, self.highest = n_below < fewest_beyond, n_above < fewest_beyond
        simple_se = np.sqrt(divide(p * (1 - p), n))
        large = tied > np.minimum(np.maximum(HEAP_SHARE, simple_se), HEAP_ERRORS * simple_se)
        self.heaped = (n_tied >= fewest_ties) & large
        self.nearly_heaped = (n_tied >= fewest_ties) & (tied > simple_se) & ~large
        self.cut_below = self.heaped & ~self.lowest & (self.highest | (p - self.below < self.through - p))

    def _read_around_heaps(self, shares: Array, smoothing: Smoothing) -> Array:
        """A heap's value is no one respondent's, so it can be read even at the end of the distribution."""
        assert self.query.p is not None
        open_ended = (smoothing.block == 1) & (self.n * min(self.query.p, 1 - self.query.p) >= 1)
        start = np.where(self.lowest, np.where(open_ended, -np.inf, 0), self.below)[:, None]
        end = np.where(self.highest, np.where(open_ended, np.inf, 1), self.through)[:, None]
        read, in_heap = self.ranked.read(shares, smoothing), self.heaped[:, None] & (start < shares) & (shares <= end)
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

    def _guarded(self, shares: Estimates, p: Array, level: float, smoothing: Smoothing) -> Array:
        """(cells, 2) limits about p, for a share whose variance is at least p(1 − p) D/n, with D from the weights."""
        size = smoothing.size(shares.n) / self.survey.shape(None).weighting_deff
        least = divide(np.maximum(p * (1 - p), 0), size)  # noise can carry p past 0 or 1
        margin = t_quantile(shares.df, level) * np.sqrt(np.fmax(shares.variance, least))
        return self._read_around_heaps(p[:, None] + margin[:, None] * [-1, 1], smoothing)

    def _at_or_below(self) -> Iterator[tuple[Array, Array]]:
        """For the interior and each kind of margin: its cells, and which records are at or below their quantile."""
        cut = np.where(self.cut_below, np.nextafter(self.quantile, -np.inf), self.quantile)
        for cells in self.ranked.within.T:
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
        return influence_by_margin(self.table, shares, self._at_or_below())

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
            state=Heaps(self.heaped, self.nearly_heaped, settled, ladder, self._guarded(shares, p, level, smoothing)),
            limits_level=level,
        )


@compiled
def _mark(rows: Array, cell: Array, values: Array, quantile: Array, indicator: Array) -> None:
    for index in range(len(rows)):
        indicator[rows[index]] = values[rows[index]] <= quantile[cell[index]]
