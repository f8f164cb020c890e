"""Counts, percentages, totals, means and ratios, as functions of weighted totals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import ONES, Array, divide
from engine.design.scheme import Design
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.estimation.accumulate import Total, accumulate
from engine.microdata.survey import Survey
from engine.query import Statistic

VANISHES = 1e-9  # a replicate's denominator this small beside the full one is rounding error


@dataclass(frozen=True, eq=False)
class Replicated:
    """A statistic in each of C cells, for one plausible value."""

    value: Array
    changes: Array  # (C, R) θ_r − θ; NaN where a denominator vanishes
    psu_n: Array  # (C, P + 1) records of the domain in each PSU
    members: Array
    linear: bool
    top: Array  # the record-level columns whose weighted totals make the statistic
    bottom: Array | None = None


def ratio_of(design: Design, top: Total, bottom: Total) -> tuple[Array, Array]:
    """θ_r − θ = (ΔY − θ ΔX)/(X + ΔX) exactly; linearization drops the last ΔX."""
    value = divide(top.value, bottom.value)
    under = bottom.value[:, None] + (0 if design.linearized else bottom.shifts)
    under = np.where(np.abs(under) <= VANISHES * np.abs(bottom.value[:, None]), np.nan, under)
    return value, (top.shifts - value[:, None] * bottom.shifts) / under


def _total(survey: Survey, layout: Layout, selection: Selection, draw: int) -> Replicated:
    top = survey.column(layout.measures[0], draw) if layout.measures else ONES
    sums = accumulate(survey, layout, selection, top)
    return Replicated(sums.top.value, sums.top.shifts, sums.psu_n, sums.psu_n.sum(axis=1), True, top)


def _ratio(survey: Survey, layout: Layout, selection: Selection, draw: int) -> Replicated:
    top, bottom = [*(survey.column(name, draw) for name in layout.measures), ONES][:2]
    sums = accumulate(survey, layout, selection, top, bottom)
    assert sums.bottom is not None
    value, changes = ratio_of(survey.design, sums.top, sums.bottom)
    return Replicated(value, changes, sums.psu_n, sums.psu_n.sum(axis=1), False, top, bottom)


def _percent(survey: Survey, layout: Layout, selection: Selection, draw: int) -> Replicated:
    sums, bases = accumulate(survey, layout, selection, ONES), layout.bases()
    share, changes = ratio_of(survey.design, sums.top, sums.top.at(bases))
    return Replicated(100 * share, 100 * changes, sums.psu_n[bases], sums.psu_n.sum(axis=1), False, ONES, ONES)


STATISTICS: dict[Statistic, Callable[[Survey, Layout, Selection, int], Replicated]] = {
    "count": _total,
    "percent": _percent,
    "total": _total,
    "mean": _ratio,
    "ratio": _ratio,
}
