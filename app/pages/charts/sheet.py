"""A chart laid out to stand alone in a file, with its title, legend, notes and source."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from app.pages.charts.drawing import Chart, Key, Panel
from app.pages.charts.lettering import text_width, wrap
from app.pages.charts.maps import MapChart

WIDTH, MARGIN, GUTTER = 760, 24, 28
_INNER = WIDTH - 2 * MARGIN
_TALLEST_MAP = 620


@dataclass(frozen=True)
class Text:
    x: int
    y: int
    words: str
    size: int
    bold: bool
    quiet: bool


@dataclass(frozen=True)
class Frame:
    panel: Panel
    x: int
    y: int
    width: int
    height: int


@dataclass
class Sheet:
    width: int = WIDTH
    height: int = MARGIN - 8  # so far
    texts: list[Text] = field(default_factory=list)
    keys: list[tuple[int, int, Key]] = field(default_factory=list)
    classes: tuple[int, int] | None = None  # where a map's scale goes
    frames: list[Frame] = field(default_factory=list)

    def write(
        self, text: str, size: int, bold: bool = False, quiet: bool = False, x: int = MARGIN, width: int = _INNER
    ) -> None:
        for line in wrap(text, int(width / 1.06) if bold else width, size) if text else ():
            self.height += size + 5
            self.texts.append(Text(x, self.height, line, size, bold, quiet))

    def add_legend(self, title: str, keys: Sequence[Key]) -> None:
        self.height += 8
        self.write(title, 13, bold=True)
        x = MARGIN + text_width(title, 14) + 14 if title else WIDTH
        for key in keys:
            label, indent = wrap(key.label, _INNER - 40, most=1)[0], 20 if key.fill == "none" else 30
            if x + indent + text_width(label) > WIDTH - MARGIN:
                x, self.height = MARGIN, self.height + 22
            self.keys.append((x, self.height - 13, key))
            self.texts.append(Text(x + indent, self.height, label, 13, False, False))
            x += indent + text_width(label) + 16

    def add_panels(self, chart: Chart) -> None:
        width = (_INNER - GUTTER * (chart.columns - 1)) // chart.columns
        for start in range(0, len(chart.panels), chart.columns):
            row = chart.panels[start : start + chart.columns]
            top, lefts, ends = self.height + 10, [MARGIN + (width + GUTTER) * n for n in range(len(row))], []
            for panel, x in zip(row, lefts, strict=True):
                self.height = top
                self.write(panel.caption, 14, bold=True, x=x, width=width)
                for finding in panel.findings:
                    self.write(finding, 13, x=x, width=width)
                ends.append(self.height + 10)
            for panel, x in zip(row, lefts, strict=True):
                height = panel.height
                if isinstance(chart, MapChart):
                    height = min(_TALLEST_MAP, width * height // chart.outlines.width)
                self.frames.append(Frame(panel, x + panel.left, max(ends), width - panel.left - panel.right, height))
                self.height = max(self.height, max(ends) + height)


def lay_out(chart: Chart, notes: Sequence[str]) -> Sheet:
    sheet = Sheet()
    sheet.write(chart.title, 19, bold=True)
    sheet.height += 4
    sheet.write(chart.subject, 15, quiet=True)
    if isinstance(chart, MapChart) and chart.classes:
        sheet.classes = (MARGIN + 16, sheet.height + 16)
        sheet.height += 44
    if chart.legend:
        sheet.add_legend(chart.legend_title, chart.legend)
    sheet.add_panels(chart)
    sheet.height += 8
    for note in (chart.says, *notes):
        sheet.write(note, 12, quiet=True)
    sheet.height += MARGIN - 4
    return sheet
