"""The percentage below a line, which is a percentage of the whole population's median in each period."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE, Number
from engine.arrays import ONES, Array, divide, frozen
from engine.domain.respondents.summands import Summand
from engine.domain.table import Table
from engine.estimation.accumulate import accumulate
from engine.estimation.boundaries import cut_movements
from engine.estimation.estimates import Estimates
from engine.estimation.inequality import admit_amount
from engine.estimation.intervals import korn_graubard, share_and_variance
from engine.estimation.linearized import influence
from engine.estimation.poverty_line import PovertyLine
from engine.estimation.replicated import Replicated, ratio_of
from engine.estimation.small_samples import Doubt, Evidence, any_of, few_df
from engine.estimation.statistics.percent import TOO_RARE, guarded_percents, small_for_the_file, too_rare
from engine.estimation.statistics.protocol import SPREAD, Unperturbed
from engine.messages import Label, Message
from engine.microdata.survey import Survey
from engine.query import TableQuery

USUAL, STEP = 60, 10
LINE = Number(
    "line",
    "The poverty line, as a percentage of the median.",
    Message("control-poverty-line", "Line, as a percentage of the median"),
    above=0,
    below=1000,
    default=USUAL,
    listed=(40, 50, 60, 70),
    refusal=Message("line-not-listed", "On confidential data, ask for a line of 40, 50, 60 or 70 percent."),
    hint=Message("hint-poverty-rate", "Usually 60 or 50."),
)
_LINE_NOTE = Message(
    "poverty-line",
    "The poverty line is {line:g}% of the median of the whole population, whatever the filters. "
    "Standard errors allow for its being estimated.",
)
_LINE_AT = Message("poverty-line-at", "The median is {median:,.12g}, which puts the line at {amount:,.12g}.")
_LINE_IN = Message(
    "poverty-line-in", "In {period} the median is {median:,.12g}, which puts that period's line at {amount:,.12g}."
)


class PovertyRate(Unperturbed):
    name = "poverty-rate"
    label = Message("statistic-poverty-rate", "Poverty rate (below a share of the median)")
    heading = SPREAD
    arguments = (MEASURE, LINE)
    options = ()
    additive = False
    comma_before_by = True
    reliability = "proportion"
    smooth = False
    allows_for_cut_points = True

    def admit(self, samples: Sequence[Survey], query: TableQuery) -> None:
        admit_amount(samples, query.measures[0], needs_median=True)

    def replicate(self, table: Table) -> Replicated:
        survey, layout, line, percent = table.survey, table.layout, PovertyLine(table), table.query.number(LINE)
        poor, covariances = frozen(line.below(percent)), table.query.uses_covariances
        moving = [*line.movements(percent), *cut_movements(survey, layout, poor, ONES)]
        sums = accumulate(survey, layout, table.selection, poor, ONES, covariances=covariances, moving=moving)
        assert sums.denominator is not None
        share, changes = ratio_of(survey.design, sums.numerator, sums.denominator)
        n = sums.psu_n.sum(axis=1)
        return Replicated(100 * share, 100 * changes, sums.psu_n, n, False, poor, ONES, percentage=True)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replace(replicated, value=replicated.value / 100))

    def summands(self, table: Table) -> Iterable[Summand]:
        """Those on each side of the line, and those between it and the next listed line toward the usual one.

        So any two lines that are shown for a cell have enough respondents between them.
        """
        line, percent, rows = PovertyLine(table), table.query.number(LINE), table.selection.rows
        poor = line.below(percent)[rows]
        yield from (Summand(side, slice(None)) for side in (poor, 1 - poor))
        if percent != USUAL:
            yield Summand(np.abs(poor - line.below(percent + STEP * np.sign(USUAL - percent))[rows]), slice(None))

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return 100 * korn_graubard(*share_and_variance(estimates), estimates.n, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "Korn-Graubard"

    def contribution(self, estimates: Estimates) -> Array:
        return divide(100, estimates.n)

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        return estimates.se, estimates.value

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        return [few_df(estimates), (too_rare(estimates), TOO_RARE)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        """The file's rate is read off its curve."""
        shape, ranks = evidence.shapes[0], np.linspace(0, 1, 201)
        file_share = np.mean(shape.quantile(ranks) < evidence.query.number(LINE) / 100 * shape.quantile(0.5))
        return np.asarray(any_of(self.doubts(estimates, evidence)) | small_for_the_file(estimates, float(file_share)))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        return guarded_percents(estimates, evidence, confidence)

    def reference(self, query: TableQuery) -> TableQuery:
        return TableQuery(statistic="quantile", measure=query.measure, p=0.5)

    def reference_notes(self, query: TableQuery, figures: Sequence[tuple[str | None, float]]) -> list[Message]:
        line = query.number(LINE)
        return [_LINE_NOTE(line=line)] + [
            (_LINE_IN(period=period) if period else _LINE_AT)(
                median=float(f"{median:.6g}"), amount=float(f"{line * median / 100:.6g}")
            )
            for period, median in figures
        ]

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        template = Message("title-poverty-rate", "Percentage below {line:g}% of median {measure}")
        return template(line=query.number(LINE), measure=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return "%"
