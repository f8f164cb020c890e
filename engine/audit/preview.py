"""What staff alone may see. Nothing on the public path imports this."""

from dataclasses import dataclass

from engine.disclosure.primary import EXPLANATIONS, Rule
from engine.estimation.table import confidence_intervals
from engine.query import TableQuery
from engine.release.figures import figures, mark_faults
from engine.release.gate import Gate
from engine.release.types import Figure, TableRelease
from engine.release.verdicts import Verdicts


@dataclass(frozen=True)
class Unprotected:
    """One cell before any rule has touched it."""

    respondents: int
    estimate: float | None  # given even where no variance can be estimated
    figure: Figure
    rule: str | None  # why the public does not get it


@dataclass(frozen=True)
class Preview:
    public: TableRelease
    unprotected: list[Unprotected]  # in the order of `public.cells`


def preview(gate: Gate, query: TableQuery) -> Preview:
    working = gate.work_out(query)
    public, raw = gate.release(working), working.raw.at(working.listed)
    verdicts = Verdicts(len(working.listed))
    mark_faults(raw, verdicts)
    exact = figures(raw, confidence_intervals(query.statistic, raw, query.confidence), verdicts, show_n=True)
    rules = working.protected.rule[working.listed].tolist()
    cells = [
        Unprotected(
            int(members),
            value if value == value else None,
            figure,
            EXPLANATIONS[Rule(rule)] if rule else cell["reason"] if cell["estimate"] is None else None,
        )
        for members, value, figure, rule, cell in zip(
            raw.members.tolist(), raw.value.tolist(), exact, rules, public.cells, strict=True
        )
    ]
    return Preview(public, cells)
