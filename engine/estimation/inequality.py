"""What the statistics of inequality share. Each follows from the order of a cell's values, and so is linearized.

A statistic gives each record its influence z = N ∂θ/∂w on its cell (Deville 1999). The mean of z is zero, and any
replicate changes θ as it changes that mean. A record has another z in each margin, so each kind of margin has a column.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, divide, frozen
from engine.domain.table import Table
from engine.errors import Refusal
from engine.estimation.accumulate import accumulate_shares
from engine.estimation.estimates import Estimates, Undefined
from engine.estimation.linearized import influence_by_margin
from engine.estimation.ranks import Ranked, Smoothing
from engine.estimation.replicated import Replicated, ratio_of
from engine.estimation.small_samples import (
    TOO_SKEWED,
    Doubt,
    Evidence,
    derived_tail,
    expected_skewness,
    guarded_doubts,
    long_tail_interval,
    too_skewed_for_t,
)
from engine.estimation.statistics.protocol import SPREAD, Unperturbed
from engine.messages import Message, VariableName
from engine.microdata.survey import Survey
from engine.query import TableQuery

ENOUGH_IN_TAIL = 100  # records, to need no guard
TAIL_BIAS = 2.0  # standard errors, over the root of a tail's records
SMALL_TAIL = Message("few-in-tail", "Few respondents are in this share, and the interval may be too short.")
MOST_NEGATIVE = 0.25  # the total of a measure's negative values, as a share of that of its positive ones
NOT_AN_AMOUNT = Message(
    "not-an-amount",
    "This statistic needs an amount that is mostly above zero, such as an income, and {variable} is not one.",
)

# Given the number of a kind of margin, and its cell that holds each selected record: the records' z
Influence = Callable[[int, Array], Array]


@dataclass(frozen=True, eq=False)
class Linearization:
    value: Array  # NaN where the total that it divides by is not above zero
    influence: Influence


class Inequality(Unperturbed):
    heading = SPREAD
    options = ()
    additive = False
    reliability = "relative-error"
    smooth = False
    fewest_in_tail = 5  # records, to need no caution
    greatest = np.inf  # that it can be with no negative values

    @abstractmethod
    def linearization(self, table: Table) -> Linearization: ...

    def admit(self, samples: Sequence[Survey], query: TableQuery) -> None:
        admit_amount(samples, query.measures[0])

    def replicate(self, table: Table) -> Replicated:
        survey, linearization = table.survey, self.linearization(table)
        columns = _columns(table, linearization.influence)
        sums = accumulate_shares(survey, table.layout, table.selection, columns, table.query.uses_covariances)
        assert sums.denominator is not None
        _, changes = ratio_of(survey.design, sums.numerator, sums.denominator)
        return Replicated(linearization.value, changes, sums.psu_n, sums.psu_n.sum(axis=1), False, ONES, ONES)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        centred = replace(replicated, value=np.zeros(len(replicated.value)))
        return influence_by_margin(table, centred, _columns(table, self.linearization(table).influence))

    def estimate(self, table: Table) -> Estimates:
        estimates = super().estimate(table)
        no_total = np.isnan(estimates.value) & ~np.isin(estimates.undefined, (Undefined.EMPTY, Undefined.NOT_ASKED))
        return replace(estimates, undefined=np.where(no_total, Undefined.NO_POSITIVE_TOTAL, estimates.undefined))

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        return estimates.se, np.abs(estimates.value)

    def in_tail(self, estimates: Estimates, query: TableQuery) -> Array:
        """The records in each cell's tail, if it sets one apart. A small tail makes the figure come out low."""
        return np.full(len(estimates.n), np.inf)

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        few = self.in_tail(estimates, evidence.query) < self.fewest_in_tail
        return [(few, SMALL_TAIL), *guarded_doubts(estimates, derived_tail(evidence, gini_influence), TOO_SKEWED)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        few = self.in_tail(estimates, evidence.query) < ENOUGH_IN_TAIL
        return np.asarray(few | too_skewed_for_t(estimates, derived_tail(evidence, gini_influence)))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        further = expected_skewness(estimates, derived_tail(evidence, gini_influence))
        further += divide(TAIL_BIAS, np.sqrt(self.in_tail(estimates, evidence.query)))
        limits = long_tail_interval(estimates, further, confidence)
        return np.minimum(limits, np.maximum(self.greatest, estimates.value)[:, None])


def gini_influence(weight: Array, values: Array) -> Array:
    """D − G y, with D a record's mean distance from all. The tail skews it more than it does the measure itself."""
    order = np.argsort(values)
    share, y = weight[order] / weight.sum(), values[order]
    mean = share @ y
    distance = mean - y + 2 * (y * np.cumsum(share) - np.cumsum(share * y))
    influence = np.empty(len(y))
    influence[order] = distance - (share @ distance / (2 * mean) if mean > 0 else 0) * y
    return influence


def admit_amount(samples: Sequence[Survey], measure: str, needs_median: bool = False) -> None:
    """It goes by the rough curve of the whole file, which no one respondent decides."""
    shape = next(sample for sample in samples if measure in sample.variables).shape(measure)
    curve = np.array(shape.curve)
    much_negative = -curve[curve < 0].sum() > MOST_NEGATIVE * curve[curve > 0].sum()
    if much_negative or (needs_median and shape.sd and curve[len(curve) // 2 - 1] <= 0):
        raise Refusal(NOT_AN_AMOUNT(variable=VariableName(measure)), key="measure")


def _columns(table: Table, influence: Influence) -> Iterator[tuple[Array, Array]]:
    for kind, holders in enumerate(table.layout.containing().T):
        column = np.zeros(table.survey.records)
        column[table.selection.rows] = influence(kind, holders[table.selection.cell])
        yield np.unique(holders), frozen(column)


def selected_values(table: Table) -> Array:
    return np.asarray(table.survey.column(table.layout.measures[0])[table.selection.rows])


def quantiles_of(ranked: Ranked, *shares: float) -> Array:
    """(shares, cells): the smallest value that reaches each share."""
    return ranked.read(np.tile(shares, (len(ranked.n), 1)), Smoothing()).T


def over_positive(numerator: Array | float, denominator: Array) -> Array:
    return divide(numerator, np.where(denominator > 0, denominator, 0))
