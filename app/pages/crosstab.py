"""A table's cells set out in rows, columns and layers."""

from dataclasses import dataclass
from itertools import product

from engine.release.types import Cell, Dimension, TableRelease

Key = dict[str, str | None]


@dataclass(frozen=True)
class Row:
    group: str | None  # the heading that opens a group of rows
    label: str
    margin: bool
    cells: list[Cell]


@dataclass(frozen=True)
class Layer:
    caption: str
    groups: list[list[Row]]


@dataclass(frozen=True)
class Crosstab:
    """`rows` has up to two dimensions, the second within the first."""

    rows: list[Dimension]
    column: Dimension | None
    layered: list[Dimension]
    layers: list[Layer]

    @property
    def whole(self) -> str | None:
        """In a table of percentages, what shares out 100."""
        if self.column and self.column.role == "of":
            return "each row"
        if not self.rows or self.rows[-1].role != "of":
            return None
        return "each column of a block" if len(self.rows) > 1 else "each column" if self.column else "the table"


def arrange(release: TableRelease, swap: bool) -> Crosstab:
    """The categories of a percentage go across the top if there is room, and otherwise within the rows."""
    by = [dimension for dimension in release.dimensions if dimension.role == "by"]
    sides, layered = (by[:2], by[2:]) if len(by) > 1 else (list(release.dimensions), [])
    if swap:
        sides.reverse()
    rows = sides[:1] + ([d for d in release.dimensions if d.role == "of"] if len(by) > 1 else [])
    column = sides[1] if len(sides) > 1 else None
    cells = {tuple(cell["key"].values()): cell for cell in release.cells}

    def row(key: Key, group: str | None) -> Row:
        keys = [key | {column.variable: code} for code in column.labels] if column else [key]
        found = [cells[tuple(each[d.variable] for d in release.dimensions)] for each in keys]
        label = rows[-1].labels[key[rows[-1].variable]] if rows else "All"
        return Row(group, label, any(key[d.variable] is None for d in rows), found)

    layers = []
    for layer in _keys(layered):
        groups = [
            [row(layer | outer | inner, _caption(rows[:-1], outer) or None) for inner in _keys(rows[-1:])]
            for outer in _keys(rows[:-1])
        ]
        layers.append(Layer(_caption(layered, layer), groups))
    return Crosstab(rows, column, layered, layers)


def _keys(dimensions: list[Dimension]) -> list[Key]:
    names = [dimension.variable for dimension in dimensions]
    return [dict(zip(names, codes, strict=True)) for codes in product(*(d.labels for d in dimensions))]


def _caption(dimensions: list[Dimension], key: Key) -> str:
    return "; ".join(f"{dimension.label}: {dimension.labels[key[dimension.variable]]}" for dimension in dimensions)
