"""The geometric mean of a positive measure: exp(Σ w log y / Σ w)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE
from engine.arrays import Array, divide
from engine.domain.respondents.summands import Summand, by_margin
from engine.domain.table import Table
from engine.errors import Refusal
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import log_interval
from engine.estimation.replicated import Replicated
from engine.estimation.small_samples import (
    Doubt,
    Evidence,
    derived_tail,
    expected_skewness,
    measure_doubts,
    stretched,
    too_skewed_for_t,
)
from engine.estimation.smooth import Moments
from engine.estimation.statistics.protocol import SPREAD, Unperturbed
from engine.messages import Label, Message, VariableName
from engine.microdata.survey import Survey
from engine.query import TableQuery

NOT_POSITIVE = Message(
    "measure-not-positive",
    "A geometric mean needs a measure that is always above zero, and {variable} is not. Ask for a mean or a median.",
)
TAIL_REACH = 0.5  # standard errors for each unit of skewness


class GeometricMean(Unperturbed):
    name = "geometric-mean"
    label = Message("statistic-geometric-mean", "Geometric mean (less swayed by high values)")
    heading = SPREAD
    arguments = (MEASURE,)
    options = ()
    additive = False
    moves_with_scale = True  # nearly, where the spread is small beside the mean, as on a test's scale
    reliability = "relative-error"

    def admit(self, samples: Sequence[Survey], query: TableQuery) -> None:
        (name,) = query.measures
        if not all(sample.is_positive(name) for sample in samples if name in sample.variables):
            raise Refusal(NOT_POSITIVE(variable=VariableName(name)), key="measure")

    def replicate(self, table: Table) -> Replicated:
        return _moments(table).replicated(np.exp)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return _moments(table).influence(np.exp)

    def summands(self, table: Table) -> Iterator[Summand]:
        """Who dominates the logarithms depends on the measure's unit. Who dominates their spread does not."""
        moments = _moments(table)
        yield Summand(moments.columns[0], slice(None))
        yield from by_margin(table, lambda cell: moments.terms(cell)[0] ** 2)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return log_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "log-scale t"

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        return measure_doubts(derived_tail(evidence, _logarithms), estimates.n, estimates.df, "skew")

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return too_skewed_for_t(estimates, derived_tail(evidence, _logarithms))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        further = TAIL_REACH * expected_skewness(estimates, derived_tail(evidence, _logarithms))
        return self.interval(stretched(estimates, further, confidence), confidence)

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message("title-geometric-mean", "Geometric mean of {measure}", measure=labels[0])

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return units[0]


def _moments(table: Table) -> Moments:
    return Moments(table, [np.log(table.survey.column(table.layout.measures[0])[table.selection.rows])])


def _logarithms(weight: Array, values: Array) -> Array:
    return np.asarray(np.log(values))
