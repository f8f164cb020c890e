"""A Release as plain tables of one row for each figure, which every file format is written from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from engine.query import Extra
from engine.release.types import Cell, Figure, ModelRelease, TableRelease

Value = str | float | int | None
NUMBERS = ("estimate", "se", "df", "ci_low", "ci_high", "n")
ODDS = ("odds_ratio", "odds_ratio_low", "odds_ratio_high")


@dataclass(frozen=True)
class Tidy:
    name: str
    keys: list[str]  # columns of text that say which figure a row is
    numbers: list[str]
    rows: list[list[Value]]  # keys, numbers, then status and reason

    @property
    def columns(self) -> list[str]:
        """A variable that shares a name with another column gives way."""
        fixed = [*self.numbers, "status", "reason"]
        return [*distinct(self.keys, fixed), *fixed]


@dataclass(frozen=True)
class Source:
    """Where a result comes from, for its citation."""

    dataset_title: str
    publisher: str
    link: str
    accessed: str

    def citation(self, release: TableRelease | ModelRelease) -> str:
        method = release.method
        return (
            f"{self.publisher}. {release.title}. {self.dataset_title}, data version {method.dataset_version}, "
            f"disclosure rules version {method.policy_version}. {self.link} (accessed {self.accessed})."
        )


def distinct(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    used, found = {name.lower() for name in taken}, []
    for name in names:
        while name.lower() in used:
            name += "_"
        used.add(name.lower())
        found.append(name)
    return found


def _row(keys: Sequence[Value], figure: Figure, more: Sequence[Value] = ()) -> list[Value]:
    low, high = figure["ci"] or (None, None)
    numbers = [figure["estimate"], figure["se"], figure["df"], low, high, figure["n"]]
    return [*keys, *numbers, *more, figure["status"], figure["reason"]]


def main_table(release: TableRelease | ModelRelease) -> Tidy:
    """For a format that holds one table. A model's predictions follow its terms."""
    if isinstance(release, TableRelease):
        return cell_table("Table", release, release.cells, list(dict.fromkeys(release.query.include)))
    terms = coefficient_table(release)
    rows, blanks = list(terms.rows), [None] * (len(terms.numbers) - len(NUMBERS))
    for dimension in release.dimensions:
        for category, cell in zip(dimension.categories, release.predictions, strict=True):
            [name] = distinct([f"predict:{dimension.variable}={category.code}"], [t["term"] for t in release.terms])
            label = f"Adjusted {release.predicted}, {dimension.label}: {category.label}"
            rows.append(_row([name, label], cell, blanks))
    return replace(terms, rows=rows)


def coefficient_table(release: ModelRelease) -> Tidy:
    numbers, rows = ["p_value", *(ODDS if release.query.family == "logistic" else ())], []
    for term in release.terms:
        more = [term["p_value"], term.get("odds_ratio"), *(term.get("odds_ratio_ci") or (None, None))]
        rows.append(_row([term["term"], term["label"]], term, more[: len(numbers)]))
    return Tidy("Coefficients", ["term", "label"], [*NUMBERS, *numbers], rows)


def cell_table(
    sheet: str, release: TableRelease | ModelRelease, cells: Sequence[Cell], include: Sequence[Extra] = ()
) -> Tidy:
    keys = [name for dimension in release.dimensions for name in (dimension.variable, f"{dimension.variable}_label")]
    rows = [
        _row(
            [text for pair in zip(cell["key"].values(), release.labels(cell["key"]), strict=True) for text in pair],
            cell,
            [cell.get(name) for name in include],
        )
        for cell in cells
    ]
    return Tidy(sheet, keys, [*NUMBERS, *include], rows)


def comparison_table(release: TableRelease | ModelRelease) -> Tidy:
    rows = [
        _row([*(", ".join(release.labels(key)) for key in (found["first"], found["second"])), kind], figure, more)
        for found in release.comparisons
        for kind, figure, more in (
            ("difference", found["difference"], [found["p_value"], found["p_adjusted"]]),
            ("ratio", found["ratio"], [None, None]),
        )
    ]
    return Tidy("Comparisons", ["first", "second", "kind"], [*NUMBERS, "p_value", "p_adjusted"], rows)
