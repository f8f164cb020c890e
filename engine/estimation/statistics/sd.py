"""The standard deviation of a measure: √(Σ w (y − ȳ)² / Σ w).

R survey's `svyvar` has a further n/(n − 1), which for a two-valued measure would give a hidden sample size away.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE
from engine.arrays import Array, divide
from engine.domain.respondents.summands import Summand, by_margin
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import log_interval
from engine.estimation.replicated import Replicated
from engine.estimation.small_samples import (
    Doubt,
    Evidence,
    derived_tail,
    expected_skewness,
    guarded_doubts,
    long_tail_interval,
    too_skewed_for_t,
)
from engine.estimation.smooth import Moments
from engine.estimation.statistics.protocol import SPREAD, Unperturbed
from engine.messages import Label, Message
from engine.query import TableQuery

LONG_TAILS = Message(
    "too-long-tailed", "The sample is small for the spread of this measure, and the interval may be too short."
)
TAIL_REACH = 1.5  # standard errors for each unit of skewness


class StandardDeviation(Unperturbed):
    name = "sd"
    label = Message("statistic-sd", "Standard deviation (spread around the mean)")
    heading = SPREAD
    arguments = (MEASURE,)
    options = ()
    additive = False
    reliability = "relative-error"

    def replicate(self, table: Table) -> Replicated:
        return _moments(table).replicated(_root)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return _moments(table).influence(_root)

    def summands(self, table: Table) -> Iterator[Summand]:
        """With the mean and the count it gives the sum of squares about zero, too."""
        moments = _moments(table)
        yield Summand(moments.columns[0] ** 2, slice(None))
        yield from by_margin(table, lambda cell: moments.terms(cell)[-1])

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return log_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "log-scale t"

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        return guarded_doubts(estimates, derived_tail(evidence, _squared_deviations), LONG_TAILS)

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return too_skewed_for_t(estimates, derived_tail(evidence, _squared_deviations))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        skewness = expected_skewness(estimates, derived_tail(evidence, _squared_deviations))
        return long_tail_interval(estimates, TAIL_REACH * skewness, confidence)

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        return estimates.se, estimates.value

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message("title-sd", "Standard deviation of {measure}", measure=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return units[0]


def _moments(table: Table) -> Moments:
    return Moments(table, [table.survey.column(table.layout.measures[0])[table.selection.rows]], [(0, 0)])


def _root(mean: Array, variance: Array) -> Array:
    return np.asarray(np.sqrt(variance))


def _squared_deviations(weight: Array, values: Array) -> Array:
    return np.asarray((values - np.average(values, weights=weight)) ** 2)
