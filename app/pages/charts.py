"""The geometry of charts. Across is in percent and down in pixels, so text keeps its size on any screen."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

from app.numbers import number, shared_decimals, shown
from app.pages.crosstab import Crosstab
from engine.release.types import Figure, ModelRelease, TableRelease

Kind = Literal["dots", "bars"]
MAX_MARKS = 600
_TALL = 400
# Okabe and Ito's colours, darkened where they are faint on white. Each has its own shape too.
SERIES = (
    ("#0072b2", "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0"),
    ("#d55e00", "M-4.5-4.5h9v9h-9z"),
    ("#00805e", "M0-6l6 10.5h-12z"),
    ("#b1578a", "M0-6l6 6l-6 6l-6-6z"),
    ("#222222", "M0 6l6-10.5h-12z"),
)
_ABSENT = {"confidential": "x  withheld", "unreliable": "u  too imprecise", "undefined": "–  no estimate"}
_LEFT, _RIGHT, _LABEL, _MARK, _GAP, _AXIS = 4.0, 94.0, 18, 18, 10, 22
_LINE = 44  # the letters of a label that fit across a phone

Group = tuple[str, Sequence[Figure]]


@dataclass(frozen=True)
class Mark:
    y: int
    colour: str
    shape: str
    says: str
    x: float | None = None  # none for a figure that is not shown
    low: float = 0
    high: float = 0
    hollow: bool = False


@dataclass(frozen=True)
class Panel:
    caption: str
    labels: list[tuple[int, str]]
    marks: list[Mark]
    ticks: list[tuple[float, str]]
    zero: float | None
    height: int
    bottom: int  # of the marks; a tall panel repeats its scale below


@dataclass(frozen=True)
class Chart:
    kind: Kind
    series: str  # the variable that the legend is of
    legend: list[tuple[str, str, str]]  # label, colour, shape
    panels: list[Panel]
    says: str


def table_chart(release: TableRelease, crosstab: Crosstab, kind: Kind | None) -> Chart | None:
    """Columns become series if they are few, and otherwise panels, as layers do. All panels share one scale."""
    additive = release.statistic.additive
    kind = kind or ("bars" if additive or release.query.of else "dots")
    if not crosstab.rows:
        return None
    column = crosstab.column
    series = [category.label for category in column.categories] if column else [""]
    split = [range(len(series))] if len(series) <= len(SERIES) else [range(i, i + 1) for i in range(len(series))]
    panels: list[tuple[str, list[Group]]] = []
    for layer, chosen in product(crosstab.layers, split):
        for rows in layer.groups:
            if additive and any(rows[0].cells[0]["key"][d.variable] is None for d in crosstab.layered):
                continue  # a total of totals would dwarf the rest
            own = f"{column.label}: {series[chosen[0]]}" if column and len(split) > 1 else None
            groups: list[Group] = [(r.label, [r.cells[i] for i in chosen]) for r in rows if not (additive and r.margin)]
            panels.append(("; ".join(filter(None, [layer.caption, rows[0].group, own])), groups))
    figures = [figure for _, groups in panels for _, found in groups for figure in found]
    if len(figures) > MAX_MARKS or not any(figure["ci"] for figure in figures):
        return None
    names = series if column and len(split) == 1 else []
    ticks, places = _ticks(figures, kind == "bars"), shared_decimals(release.cells)
    drawn = [_panel(caption, groups, names, ticks, places) for caption, groups in panels]
    legend = [(name, *SERIES[index]) for index, name in enumerate(names)]
    unit = f"Figures are in {'percent' if release.unit == '%' else release.unit}. " if release.unit else ""
    return Chart(kind, column.label if column and names else "", legend, drawn, unit + _says(release, figures))


def model_chart(release: ModelRelease) -> Chart | None:
    """A panel for each predictor and interaction, with its own scale, since their units differ."""
    panels = []
    for test in release.tests:
        terms = [term for term in release.terms if term["effect"] == test.name]
        if any(term["ci"] for term in terms):
            panels.append(_panel("", [(term["label"], [term]) for term in terms], [], _ticks(terms, True), None))
    says = _says(release, release.terms) + " One that crosses zero shows no clear link."
    return (
        Chart("dots", "", [], panels, says + " Each panel has its own scale." * (len(panels) > 1)) if panels else None
    )


def _says(release: TableRelease | ModelRelease, figures: Sequence[Figure]) -> str:
    hollow = " Hollow marks are imprecise." if any(figure["status"] == "caution" for figure in figures) else ""
    return f"Lines show {release.method.confidence * 100:g}% confidence intervals.{hollow}"


def _ticks(figures: Sequence[Figure], with_zero: bool) -> list[float]:
    limits = [limit for figure in figures for limit in figure["ci"] or ()] + [0.0] * with_zero
    low, high = min(limits), max(limits)
    rough = max(high - low, abs(high) * 1e-6, 1e-12) / 4.5
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * multiple for multiple in (1, 2, 2.5, 5, 10) if unit * multiple >= rough)
    first = math.floor(low / step)
    return [step * count for count in range(first, max(first + 1, math.ceil(high / step - 1e-9)) + 1)]


def _tick_text(value: float, ticks: Sequence[float]) -> str:
    step = ticks[1] - ticks[0]
    largest, units = max(map(abs, ticks)), ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
    size, suffix = next(((s, text) for s, text in units if largest >= max(s, 1e4) and step >= s / 10), (1, ""))
    places = next((p for p in range(12) if math.isclose(round(step / size, p), step / size, rel_tol=1e-6)), 12)
    return number(value / size, places) + suffix if value else "0"


def _panel(
    caption: str, groups: Sequence[Group], names: Sequence[str], ticks: list[float], places: int | None
) -> Panel:
    def across(value: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (value - ticks[0]) / (ticks[-1] - ticks[0]), 2)

    labels, marks, y = [], [], _AXIS
    for label, figures in groups:
        for line in textwrap.wrap(label, _LINE, max_lines=4, placeholder=" …"):
            labels.append((y + _LABEL - 4, line))
            y += _LABEL
        for index, figure in enumerate(figures):
            middle, text = y + _MARK // 2, shown(figure, places)
            if figure["estimate"] is None or figure["ci"] is None:
                absent = _ABSENT[figure["status"]] + (f": {names[index]}" if names else "")
                absent = absent if len(absent) <= _LINE + 4 else absent[: _LINE + 3] + "…"
                marks.append(Mark(middle, *SERIES[index], absent))
            else:
                says = f"{', '.join([label, *names[index : index + 1]])}: {text.estimate} ({text.interval})"
                x, low, high = map(across, (figure["estimate"], *figure["ci"]))
                marks.append(Mark(middle, *SERIES[index], says, x, low, high, figure["status"] == "caution"))
            y += _MARK
        y += _GAP
    zero = across(0) if ticks[0] <= 0 <= ticks[-1] else None
    return Panel(
        caption,
        labels,
        marks,
        [(across(tick), _tick_text(tick, ticks)) for tick in ticks],
        zero,
        y + _AXIS * (y > _TALL),
        y,
    )
