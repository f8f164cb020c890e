"""The estimated number in a group: Σ w."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import ONES, Array, divide
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_interval, t_quantile
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, replicated_total
from engine.estimation.small_samples import FURTHEST_REACH, LEVEL, Doubt, Evidence, few_df
from engine.estimation.statistics.protocol import Noise, NoisyCells, Statistic
from engine.messages import Label, Message
from engine.query import TableQuery

TOO_FEW_TO_COUNT = Message(
    "too-few-to-count", "This count rests on few respondents, and the interval may be too short."
)
MOST_SKEWNESS = 0.5  # of the count, by that of the weights
GUARDED_FROM = 0.5  # margin of error over count; `nchs` withholds from 0.73


class Count(Statistic):
    name = "count"
    label = Message("statistic-count", "Number")
    arguments = ()
    options = ("deff", "test")
    additive = True
    comma_before_by = True
    allows_for_cut_points = True
    reliability = "count"

    def replicate(self, table: Table) -> Replicated:
        return replicated_total(table, ONES)

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replicated)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return np.maximum(t_interval(estimates.value, estimates.se, estimates.df, confidence), 0)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        return cells.count.noise

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.value, estimates.n)

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        needed = (evidence.survey.shape(None).of_total.skewness / MOST_SKEWNESS) ** 2
        return [few_df(estimates), (estimates.n < needed, TOO_FEW_TO_COUNT)]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        """Near its limit, the standard shows just the counts that came out high or with a small variance."""
        return np.asarray(t_quantile(estimates.df, LEVEL) * _least_cv(estimates, evidence) >= GUARDED_FROM)

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        """A count that came out low has a low standard error too, so the upper limit is on the log scale."""
        value, cv = estimates.value, np.fmax(divide(estimates.se, estimates.value), _least_cv(estimates, evidence))
        reach = np.minimum(t_quantile(estimates.df, confidence) * cv, FURTHEST_REACH)
        return np.column_stack([value * np.maximum(1 - reach, 0), value * np.exp(reach)])

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        if query.by:
            return Message("title-count-by", "Estimated number in each group")
        return Message("title-count", "Estimated number in the population")

    def relative_title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        if query.by:
            return Message("title-relative-count-by", "Count in each group")
        return Message("title-relative-count", "Count")

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        return None


def _least_cv(estimates: Estimates, evidence: Evidence) -> Array:
    """√(deff/n), as for a Poisson number of records."""
    return np.asarray(np.sqrt(divide(evidence.survey.shape(None).weighting_deff, estimates.n)))
