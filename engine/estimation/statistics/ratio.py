"""The ratio of two measures' totals: Σ w y / Σ w x."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arguments import MEASURE, Measure, Number
from engine.arrays import Array, divide, frozen
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_interval
from engine.estimation.linearized import influence
from engine.estimation.replicated import Replicated, replicated_ratio
from engine.estimation.small_samples import Evidence
from engine.estimation.statistics.protocol import Linear, Noise, NoisyCells
from engine.messages import Label, Message
from engine.microdata.shape import Tail
from engine.microdata.survey import Survey
from engine.query import TableQuery

DENOMINATOR = Measure(
    "denominator",
    "The measure under the line of a ratio.",
    Message("control-denominator", "Divided by"),
    Message("ask-for-denominator", "Now choose the measure to divide by."),
)
PER = Number(
    "per",
    "Multiplies a ratio, as in a rate per 1,000.",
    Message("control-per", "Per"),
    above=0,
    below=1e10,
    default=1,
    listed=frozenset(10**power for power in range(10)),  # any other would shift the grid to which figures are rounded
    refusal=Message("per-not-offered", "On confidential data, ask for a rate per 1, 10, 100, 1,000 and so on."),
    hint=Message("hint-ratio", "Such as 1,000 for a rate."),
)


class Ratio(Linear):
    name = "ratio"
    label = Message("statistic-ratio", "Ratio to another measure")
    arguments = (MEASURE, DENOMINATOR, PER)
    options = ("deff", "standardize", "interval")
    additive = False
    allows_for_cut_points = True
    reliability = "relative-error"

    def replicate(self, table: Table) -> Replicated:
        numerator, denominator = (table.survey.column(name) for name in table.layout.measures)
        per = table.query.number(PER)
        return replicated_ratio(table, numerator if per == 1 else frozen(per * numerator), denominator)

    def level_apart(self, survey: Survey, query: TableQuery) -> str | None:
        lineage = survey.level.lineage if survey.level else ()
        levels = [lineage.index(level) for name in query.measures if (level := survey.variables[name].level)]
        return query.denominator if levels and levels[1] > levels[0] else None

    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        return influence(table, replicated)

    def interval(self, estimates: Estimates, confidence: float) -> Array:
        return t_interval(estimates.value, estimates.se, estimates.df, confidence)

    def interval_name(self, estimates: Estimates) -> str:
        return "t"

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        """A ratio is that of the two noisy means."""
        numerator, denominator = map(cells.mean, table.layout.measures)
        ratio = divide(numerator.noisy, denominator.noisy)
        variance = divide(numerator.noise.variance + ratio**2 * denominator.noise.variance, denominator.noisy**2)
        per = table.query.number(PER)
        return Noise(per * (ratio - divide(numerator.exact, denominator.exact)), per**2 * variance)

    def contribution(self, estimates: Estimates) -> Array:
        return divide(estimates.se, np.sqrt(estimates.n))

    def tails(self, evidence: Evidence) -> list[Tail]:
        if self.level_apart(evidence.survey, evidence.query):  # a rate is as unsure as the total above its line
            return [evidence.shapes[0].of_total]
        return [shape.of_mean for shape in evidence.shapes]

    def in_own_units(self, spread: float, estimates: Estimates, evidence: Evidence) -> Array | float:
        return np.nan_to_num(divide(spread * evidence.query.number(PER), abs(evidence.shapes[1].mean)))

    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        if (per := query.number(PER)) != 1:
            rate = Message("title-rate", "Rate of {measure} per {per:,.12g} {denominator}")
            return rate(measure=labels[0], per=per, denominator=labels[1])
        return Message("title-ratio", "Ratio of {measure} to {denominator}", measure=labels[0], denominator=labels[1])

    def unit_in(self, survey: Survey, query: TableQuery) -> str | None:
        numerator, denominator = (survey.variables[name] for name in query.measures)
        if (per := query.number(PER)) == 1:
            english = super().unit_in(survey, query)
            if english is None or survey.language.is_english:
                return english
            neutral = Message("unit-ratio", "{unit} per {denominator}", unit=numerator.unit or "")
            return survey.language.say(neutral(denominator=denominator.unit or ""))
        rate = Message("unit-rate", "{unit} per {per:,.12g} {denominator}", unit=numerator.unit or "", per=per)
        return survey.language.say(rate(denominator=denominator.unit or Label(denominator.label))).lstrip()

    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        numerator, denominator = units
        if not numerator or not denominator or numerator == denominator:
            return None
        return f"{numerator} per {_singular(denominator)}"


def _singular(unit: str) -> str:
    """Only where taking off the s is safe."""
    regular = re.fullmatch(r"[a-z]{3,}s", unit) and not unit.endswith(("ss", "us", "is", "ies", "hes", "ses", "xes"))
    return unit[:-1] if regular else unit
