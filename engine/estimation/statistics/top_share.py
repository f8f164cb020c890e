"""The percentage of a measure's total that its highest share p holds."""

from collections.abc import Iterable, Sequence

import numpy as np

from engine.arguments import MEASURE
from engine.arrays import Array
from engine.domain.respondents.summands import Summand
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.inequality import Inequality, Linearization, selected_values
from engine.estimation.intervals import t_interval
from engine.estimation.ranks import Ranked
from engine.estimation.tails import HIGHEST, SHARE, Tail, quotient
from engine.messages import Label, Message
from engine.query import TableQuery


class TopShare(Inequality):
    name = "top-share"
    label = Message("statistic-top-share", "Share held by those at the top")
    arguments = (MEASURE, SHARE)
    comma_before_by = True
    greatest = 100.0

    def linearization(self, table: Table) -> Linearization:
        top = _top(table)
        return quotient(table, top.terms(), lambda cell: top.values, 100)

    def summands(self, table: Table) -> Iterable[Summand]:
        """The cell's total is as good as a share of 1."""
        return _top(table).summands(table, (*SHARE.listed, 1.0))

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return np.maximum(t_interval(estimates.value, estimates.se, estimates.df, confidence), 0)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def in_tail(self, estimates: Estimates, query: TableQuery) -> Array:
        return estimates.n * query.number(SHARE)

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        template = Message("title-top-share", "Percentage of total {measure} held by the highest {percent:g}%")
        return template(measure=labels[0], percent=100 * query.number(SHARE))

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return "%"


def _top(table: Table) -> Tail:
    return Tail(Ranked(table), selected_values(table), HIGHEST, table.query.number(SHARE))
