"""A chart's words and numbers, and the room that they need."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from app.numbers import not_asked, number, shown
from engine.release.types import Figure, Release

_ABSENT = {"confidential": "withheld", "unreliable": "too imprecise to show", "undefined": "no estimate"}


@dataclass(frozen=True)
class Digits:
    """How a chart writes its figures."""

    unit: str | None = None
    places: int | None = None

    @property
    def sign(self) -> str:
        return "%" if self.unit == "%" else ""

    def value(self, figure: Figure) -> str:
        if figure["estimate"] is None or not self.sign:
            return shown(figure, self.places).estimate
        return _percent(figure["estimate"], _percent_places(figure))

    def as_written(self, figure: Figure) -> float:
        """So that a figure written as 10.0 is not classed or ranked as under 10."""
        return float(self.value(figure).replace("<0.1", "0").replace("−", "-").replace(",", "").rstrip("%"))

    def interval(self, figure: Figure) -> str:
        if not self.sign:
            return shown(figure, self.places).interval
        return " to ".join(_percent(limit, min(1, _percent_places(figure) + 1)) for limit in figure["ci"] or ())

    def says(self, name: str, figure: Figure) -> str:
        """A mark's accessible name."""
        if not is_shown(figure):
            return f"{name}: {absence(figure)}"
        unit = f" {self.unit}" if self.unit and not self.sign else ""
        return f"{name}: {self.value(figure)}{unit} ({self.interval(figure)})" + ", imprecise" * is_imprecise(figure)


def _percent_places(figure: Figure) -> int:
    return min(1, -round(math.log10(figure.get("rounded_to", 0.1))))


def _percent(value: float, places: int) -> str:
    return "<0.1%" if places == 1 and 0 < value < 0.05 else number(value, places) + "%"


def is_shown(figure: Figure) -> bool:
    return figure["status"] not in _ABSENT and figure["estimate"] is not None and figure["ci"] is not None


def is_imprecise(figure: Figure) -> bool:
    return figure["status"] == "caution"


def absence(figure: Figure) -> str:
    return "not asked" if not_asked(figure) else _ABSENT.get(figure["status"], "no estimate")


def intervals_note(drawn_as: str, release: Release, figures: Iterable[Figure]) -> str:
    hollow = " Hollow marks are imprecise." if any(map(is_imprecise, figures)) else ""
    return f"{drawn_as} show {release.method.confidence * 100:g}% confidence intervals.{hollow}"


def text_width(text: str, size: int = 13) -> int:
    """In pixels, and a little generous, since the reader's font is not known."""

    def ems(letter: str) -> float:
        if letter in "mwMW%" or unicodedata.east_asian_width(letter) in "WF":
            return 0.95
        return 0.3 if letter in " .,:;'’!|()fijlrtI" else 0.7 if letter.isupper() else 0.57

    return math.ceil(size * sum(map(ems, text)))


def wrap(text: str, width: int, size: int = 13, most: int | None = None) -> list[str]:
    letters = max(4, len(text) * width // max(1, text_width(text, size)))
    while True:
        lines = textwrap.wrap(text, letters, max_lines=most, placeholder="…")
        if letters == 4 or all(text_width(line, size) <= width for line in lines):
            return lines or [""]
        letters -= 1
