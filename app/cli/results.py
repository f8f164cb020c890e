"""A Release as text."""

from collections.abc import Sequence

from rich import box
from rich.table import Table

from app.cli.terminal import console
from app.numbers import EXTRAS, extra_text, f_test_text, odds_ratio, p_text, shown
from engine.release.types import Figure, ModelRelease, Release, TableRelease

Row = tuple[list[str], Figure, list[str]]


def print_release(release: TableRelease | ModelRelease) -> None:
    output = console()
    if isinstance(release, ModelRelease):
        output.print(release.title, style="bold")
        _print_model(release)
    else:
        output.print(release.title + (f" ({release.unit})" if release.unit else ""), style="bold")
        include = release.query.include
        cells: list[Row] = [
            (release.labels(c["key"]), c, [extra_text(c, name) for name in include]) for c in release.cells
        ]
        _print_figures(release, [d.label for d in release.dimensions], [EXTRAS[name] for name in include], cells)
    if release.comparisons:
        output.print("\nDifferences", style="bold")
        differences: list[Row] = [
            (
                [", ".join(release.labels(key)) for key in (found["first"], found["second"])],
                found["difference"],
                [shown(found["ratio"]).estimate, p_text(found["p_adjusted"]), found["verdict"] or ""],
            )
            for found in release.comparisons
        ]
        _print_figures(release, ["First", "Second"], ["Ratio", "p", "The first is"], differences)
    for test in release.tests:
        output.print(f"Test of {test.name}: {f_test_text(test)}")
    for note in release.notes:
        output.print(note)


def _print_model(release: ModelRelease) -> None:
    _print_figures(release, ["Term"], ["p"], [([t["label"]], t, [p_text(t["p_value"])]) for t in release.terms])
    if ratios := [(term["label"], ratio) for term in release.terms if (ratio := odds_ratio(term)).estimate]:
        table = Table("Term", box=box.SIMPLE_HEAD, pad_edge=False)
        for heading in ("Odds ratio", f"{release.method.confidence * 100:g}% interval"):
            table.add_column(heading, justify="right", no_wrap=True)
        for label, ratio in ratios:
            table.add_row(label, ratio.estimate, ratio.interval)
        console().print(table, soft_wrap=False)
    if release.predictions:
        console().print(
            f"\nAdjusted {release.predicted}s" + (f" ({release.unit})" if release.unit else ""), style="bold"
        )
        cells: list[Row] = [(release.labels(cell["key"]), cell, []) for cell in release.predictions]
        _print_figures(release, [dimension.label for dimension in release.dimensions], [], cells)


def _print_figures(release: Release, before: list[str], after: list[str], rows: Sequence[Row]) -> None:
    table = Table(*before, box=box.SIMPLE_HEAD, pad_edge=False)
    sized = any(figure["n"] is not None for _, figure, _ in rows)
    for heading in (
        "Estimate",
        "",
        "SE",
        f"{release.method.confidence * 100:g}% interval",
        "df",
        *["n"] * sized,
        *after,
    ):
        table.add_column(heading, justify="right", no_wrap=True)
    footnotes: dict[str, None] = {}
    for names, figure, more in rows:
        text = shown(figure)
        table.add_row(*names, text.estimate, text.mark, text.se, text.interval, text.df, *[text.n] * sized, *more)
        if text.mark:
            footnotes[f"{text.mark}  {figure['reason']}"] = None
    output = console()
    output.print(table, soft_wrap=False)
    for line in footnotes:
        output.print(line)
