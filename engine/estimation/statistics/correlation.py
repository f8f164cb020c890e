"""Pearson's correlation of two measures: Σ w (y − ȳ)(x − x̄) / √(Σ w (y − ȳ)² · Σ w (x − x̄)²)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE, Measure
from engine.arrays import Array, divide
from engine.domain.respondents.summands import Summand
from engine.domain.table import Table
from engine.errors import QueryError
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import fisher_interval
from engine.estimation.replicated import Replicated
from engine.estimation.small_samples import (
    Doubt,
    Evidence,
    derived_tail,
    expected_skewness,
    guarded_doubts,
    stretched,
    too_skewed_for_t,
)
from engine.estimation.smooth import Moments
from engine.estimation.statistics.protocol import SPREAD, Unperturbed
from engine.messages import Label, Message
from engine.microdata.survey import Survey
from engine.query import TableQuery

SECOND = Measure("second", "The other measure of a correlation.", Message("control-second", "Correlated with"))
TOO_FEW_PAIRS = Message(
    "too-few-to-correlate",
    "The sample is small for a correlation of these measures, and the interval may be too short.",
)
TAIL_REACH = 0.5  # standard errors for each unit of skewness
FEWEST_PAIRS = 50  # products can be symmetric, and still too long-tailed for a smaller sample


class Correlation(Unperturbed):
    name = "correlation"
    label = Message("statistic-correlation", "Correlation with another measure")
    heading = SPREAD
    arguments = (MEASURE, SECOND)
    options = ()
    additive = False
    reliability = "relative-error"

    def admit(self, samples: Sequence[Survey], query: TableQuery) -> None:
        if len(set(query.measures)) < 2:
            raise QueryError(Message("same-measure-twice", "A correlation needs two different measures."), key="second")

    def replicate(self, table: Table) -> Replicated:
        return _moments(table).replicated(_pearson)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return _moments(table).influence(_pearson)

    def summands(self, table: Table) -> Iterator[Summand]:
        """Squares and products, about zero and about the means.

        A measure with two values splits the cell, and the correlation then tells the other's total in each part.
        """
        moments = _moments(table)
        columns, splits = moments.columns, [table.survey.two_values(name) for name in table.layout.measures]
        yield from (Summand(columns[j] * columns[k], slice(None)) for j, k in moments.pairs)
        for holders in table.layout.containing().T:
            products = moments.terms(holders[table.selection.cell])[len(columns) :]
            yield from (Summand(product, np.unique(holders)) for product in products)
        if any(splits):
            first, second = (
                [1.0 * (column == value) for value in split] if split else [column]
                for column, split in zip(columns, splits, strict=True)
            )
            yield from (Summand(one * other, slice(None)) for one in first for other in second)

    def r_squared(self, estimates: Estimates) -> Array:
        return np.asarray(estimates.value**2)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return fisher_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "Fisher z"

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        few = estimates.n < FEWEST_PAIRS
        return [(few, TOO_FEW_PAIRS), *guarded_doubts(estimates, derived_tail(evidence, _influence), TOO_FEW_PAIRS)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return too_skewed_for_t(estimates, derived_tail(evidence, _influence))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        further = TAIL_REACH * expected_skewness(estimates, derived_tail(evidence, _influence))
        return self.interval(stretched(estimates, further, confidence), confidence)

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        """A correlation near zero is a finding, not a fault. So its error is set against the largest there can be."""
        return estimates.se, np.ones(len(estimates.n))

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        return Message(
            "title-correlation", "Correlation of {measure} with {second}", measure=labels[0], second=labels[1]
        )

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return None


def _moments(table: Table) -> Moments:
    columns = [table.survey.column(name)[table.selection.rows] for name in table.layout.measures]
    return Moments(table, columns, [(0, 0), (1, 1), (0, 1)])


def _pearson(mean_y: Array, mean_x: Array, variance_y: Array, variance_x: Array, covariance: Array) -> Array:
    return divide(covariance, np.sqrt(variance_y) * np.sqrt(variance_x))


def _influence(weight: Array, y: Array, x: Array) -> Array:
    """uv − r(u² + v²)/2 for the standard scores u and v. An outlier in either measure skews it."""
    u, v = (each - np.average(each, weights=weight) for each in (y, x))
    u, v = (np.nan_to_num(divide(each, np.sqrt(np.average(each**2, weights=weight)))) for each in (u, v))
    return np.asarray(u * v - np.average(u * v, weights=weight) * (u**2 + v**2) / 2)
