"""What every chart is made of. Across is in percent and down in pixels, so text keeps its size on any screen."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Kind = Literal["dots", "bars", "lines", "map"]
Sort = Literal["highest", "lowest", "listed"]


class Style(NamedTuple):
    colour: str
    shape: str  # SVG path data about the origin


# Okabe and Ito's colours, darkened where they are faint on white. Each has its own shape too.
SERIES = (
    Style("#0072b2", "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0"),
    Style("#c24e00", "M-4.5-4.5h9v9h-9z"),
    Style("#00805e", "M0-6l6 10.5h-12z"),
    Style("#b1578a", "M0-6l6 6l-6 6l-6-6z"),
    Style("#222222", "M0 6l6-10.5h-12z"),
)


@dataclass(frozen=True)
class Key:
    """An entry of a legend: a series, or a map's shading."""

    label: str
    style: Style | None = None
    fill: str = "none"
    imprecise: bool = False


@dataclass(frozen=True, kw_only=True)
class Panel:
    caption: str
    height: int
    findings: list[str] = field(default_factory=list)  # sentences that stand above the drawing
    left: int = 0  # pixels kept beside the plot for its labels
    right: int = 0


@dataclass(frozen=True, kw_only=True)
class Chart:
    kind: Kind
    title: str
    panels: list[Panel]
    says: str  # how to read it
    subject: str = ""  # the one category that is drawn, where the title does not name it
    legend_title: str = ""
    legend: list[Key] = field(default_factory=list)
    sort: Sort | None = None  # the order of the rows, where there is a choice
    columns: int = 1  # of panels, in a downloaded file
