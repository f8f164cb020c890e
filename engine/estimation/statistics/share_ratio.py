"""The total of a measure's highest share p over that of its lowest. With p = 0.2 it is S80/S20."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from engine.arguments import MEASURE
from engine.arrays import Array, divide
from engine.domain.respondents.summands import Summand
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.inequality import Inequality, Linearization, selected_values
from engine.estimation.intervals import log_interval, t_quantile
from engine.estimation.ranks import Ranked, Smoothing
from engine.estimation.small_samples import LEVEL, Evidence
from engine.estimation.tails import HIGHEST, LOWEST, SHARE, Tail, quotient
from engine.messages import Label, Message
from engine.query import TableQuery

EACH_END = replace(
    SHARE,
    label=Message("control-each-end", "Percent at each end"),
    below=0.5,
    listed=(0.1, 0.2),
    refusal=Message("share-ratio-not-listed", "On confidential data, ask for 10 or 20 percent at each end."),
    default=0.2,
    hint=Message("hint-share-ratio", "20 sets the highest fifth against the lowest."),
    example=None,
    percent_control="ends",
)
MOSTLY_ZERO = Message(
    "share-ratio-of-zeros", "A ratio is withheld too where nearly all at the lower end have a value of zero."
)
LARGE_MARGIN, MOST_MARGIN = 0.3, 0.9  # of error, over the estimate


class ShareRatio(Inequality):
    name = "share-ratio"
    label = Message("statistic-share-ratio", "The top’s total over the bottom’s")
    arguments = (MEASURE, EACH_END)
    comma_before_by = True
    fewest_in_tail = 10

    def linearization(self, table: Table) -> Linearization:
        top, bottom = _tails(table)
        return quotient(table, top.terms(), bottom.terms())

    def summands(self, table: Table) -> Iterable[Summand]:
        return (summand for tail in _tails(table) for summand in tail.summands(table, EACH_END.listed))

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return log_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "log-scale t"

    def in_tail(self, estimates: Estimates, query: TableQuery) -> Array:
        return estimates.n * query.number(EACH_END)

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return np.asarray(super().guarded(estimates, evidence) | (_margin(estimates, LEVEL) > LARGE_MARGIN))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        """The lowest share's total may be near zero. So the upper limit is at least that from 1/θ's t interval."""
        limits = super().guarded_interval(estimates, evidence, confidence)
        inverted = estimates.value / (1 - np.minimum(_margin(estimates, confidence), MOST_MARGIN))
        return np.column_stack([limits[:, 0], np.fmax(limits[:, 1], inverted)])

    def notes(self, smoothing: Smoothing) -> list[Message]:
        """On confidential data a cell's status may not tell none with a value from a few."""
        return [MOSTLY_ZERO] if smoothing.block > 1 else []

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        template = Message("title-share-ratio", "Total {measure} of the highest {percent:g}% over that of the lowest")
        return template(measure=labels[0], percent=100 * query.number(EACH_END))

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return None


def _margin(estimates: Estimates, confidence: float) -> Array:
    return np.asarray(t_quantile(estimates.df, confidence) * divide(estimates.se, estimates.value))


def _tails(table: Table) -> tuple[Tail, Tail]:
    top = Tail(Ranked(table), selected_values(table), HIGHEST, table.query.number(EACH_END))
    return top, replace(top, end=LOWEST)
