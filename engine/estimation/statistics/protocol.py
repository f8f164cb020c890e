"""What a statistic must supply. No rule has a default, so that none borrows another statistic's unnoticed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal, Protocol

import numpy as np
from scipy import sparse

from engine.arguments import Argument
from engine.arrays import Array, divide
from engine.domain.respondents.summands import Summand
from engine.domain.table import Table
from engine.estimation.boundaries import cut_variables
from engine.estimation.contrasts import Contrasts
from engine.estimation.estimates import Estimates
from engine.estimation.linearized import simple_variance
from engine.estimation.ranks import Smoothing
from engine.estimation.replicated import Replicated
from engine.estimation.rubin import pool
from engine.estimation.skew import WIDEST_AT, skew_interval, skewness
from engine.estimation.small_samples import Doubt, Evidence, far_too_skewed_for_t, measure_doubts
from engine.estimation.table import estimates_of
from engine.messages import Label, Message
from engine.microdata.shape import Tail
from engine.microdata.survey import Survey
from engine.query import TableQuery
from engine.traits import Traits

Protect = Callable[[Estimates], Estimates]
ReliabilityRule = Literal["proportion", "count", "relative-error"]
SPREAD = Message("statistics-of-spread", "Spread and inequality")


@dataclass(frozen=True, eq=False)
class Noise:
    """For each cell, the error to add to a figure, and that error's variance."""

    error: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class Perturbed:
    """Each cell's count or mean, with the two layers of noise that a profile draws for it."""

    exact: Array
    layer_sd: Array
    layers: Array  # the sum of two standard normal draws

    @property
    def noise(self) -> Noise:
        return Noise(self.layer_sd * self.layers, 2 * self.layer_sd**2)

    @property
    def noisy(self) -> Array:
        return self.exact + self.noise.error


class NoisyCells(Protocol):
    """What a noise rule builds on. Statistics that follow from each other must share noise, or it averages out."""

    @property
    def count(self) -> Perturbed: ...

    def mean(self, measure: str, transform: Callable[[Array], Array] | None = None) -> Perturbed:
        """Of a measure or of a function of it. Each function, known by its name, has draws of its own."""

    def layers(self, *purpose: object) -> Array:
        """Two more standard normal draws for each cell, added up; the same for the same purpose."""

    def same_definition(self, others: Array) -> Array:
        """Whether each cell is, by definition, the same group as the cell of that number."""


@dataclass(frozen=True, eq=False)
class Estimated:
    raw: Estimates
    protected: Estimates
    in_tail: Array | bool = False  # where a figure, or the reason for its absence, would point at an extreme record


class Statistic(ABC):
    # Further names for the builder: a label, and the arguments that it stands for.
    presets: ClassVar[Mapping[str, tuple[Message, Mapping[str, float]]]] = {}
    heading: ClassVar[Message | None] = None  # under which the builder lists it, after the usual ones
    comma_before_by = False  # in its title, where "by" would otherwise cling to the last words
    guards_contrasts = True  # whether comparisons and trends allow for its `guarded_interval` too
    smooth = True  # whether each replicate's figure is worked out exactly, and not linearized
    allows_for_cut_points = False  # whether its sums let the cut points of groups of equal weight move
    moves_with_scale = False  # whether adding a constant to its measure adds it to the figure, as a linking error does

    @property
    @abstractmethod
    def name(self) -> str:
        """As a query names it."""

    @property
    @abstractmethod
    def label(self) -> Message:
        """As the builder offers it."""

    @property
    @abstractmethod
    def arguments(self) -> tuple[Argument, ...]:
        """What a query must give it. A new key needs no other declaration."""

    @property
    @abstractmethod
    def options(self) -> tuple[str, ...]:
        """What it takes of `standardize`, `test` and, if it is a total or a ratio of totals, `deff` and `interval`."""

    @property
    @abstractmethod
    def additive(self) -> bool:
        """Whether cells add up to their margin."""

    @property
    @abstractmethod
    def reliability(self) -> ReliabilityRule:
        """Which part of a reliability standard judges it."""

    @abstractmethod
    def replicate(self, table: Table) -> Replicated:
        """The estimate of every cell in one draw, and how each replicate changes it."""

    @abstractmethod
    def linearize(self, table: Table, replicated: Replicated) -> "sparse.csr_array":
        """(cells, selected records) linearized values, up to a factor for each cell."""

    @abstractmethod
    def interval(self, estimates: Estimates, confidence: float) -> Array:
        """(cells, 2) confidence limits."""

    @abstractmethod
    def interval_name(self, estimates: Estimates) -> str: ...

    @abstractmethod
    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        """What a perturbing profile adds to the `exact` figures that `replicate` gave."""

    @abstractmethod
    def contribution(self, estimates: Estimates) -> Array:
        """About how far one respondent moves each figure. Rounding hides at least its later digits."""

    @abstractmethod
    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        """The cells whose intervals may miss their level, and why. They get the status `caution`."""

    @abstractmethod
    def title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        """Up to the word "by". `labels` are those of the variables among its arguments."""

    @abstractmethod
    def unit(self, query: TableQuery, units: Sequence[str | None]) -> str | None:
        """From the units of its measures."""

    def suits(self, traits: Traits) -> bool:
        """Whether a profile with these traits can protect it. Any other refuses it."""
        return True

    def admit(self, samples: Sequence[Survey], query: TableQuery) -> None:
        """Refuse a measure that it cannot take. It goes by all the file's `samples`, never by the query's groups."""
        return

    def r_squared(self, estimates: Estimates) -> Array | float:
        """How closely its figures let one measure be told from another. A model's limit holds for it."""
        return 0.0

    def summands(self, table: Table) -> Iterable[Summand]:
        """What it adds up beside its measures. On confidential data each must pass the primary rules as well."""
        return ()

    @property
    def has_summands(self) -> bool:
        return type(self).summands is not Statistic.summands

    def relative_title(self, query: TableQuery, labels: Sequence[Label]) -> Message:
        """Where the weights are not scaled to a population."""
        return self.title(query, labels)

    def estimate(self, table: Table) -> Estimates:
        """Unprotected, and pooled over any draws."""
        draws = []
        for placed in table.by_draw():
            replicated = self.replicate(placed)
            estimates = estimates_of(placed, replicated, partial(self.linearize, placed, replicated))
            if "interval" in self.options:
                estimates = replace(estimates, skewness=skewness(placed, replicated))
            if "deff" in table.query.include:
                estimates = replace(estimates, simple_variance=self.simple_variance(placed, replicated))
            draws.append(estimates)
        return pool(draws, table.imputed)

    def estimate_under(self, table: Table, protect: Protect, smoothing: Smoothing) -> Estimated:
        """Under a profile. A statistic that is read off the records, as a quantile is, takes this step itself."""
        raw = self.estimate(table)
        return Estimated(raw, protect(raw))

    def simple_variance(self, table: Table, replicated: Replicated) -> Array:
        """Under simple random sampling, for the design effect. This one is of a total or a ratio of totals."""
        return simple_variance(table, replicated)

    def unit_in(self, survey: Survey, query: TableQuery) -> str | None:
        """Its `unit`, given the codebook."""
        return self.unit(query, [survey.variables[name].unit for name in query.measures])

    def level_apart(self, survey: Survey, query: TableQuery) -> str | None:
        """The measure, if any, that is added up over the records of a higher level than the table's."""
        return None

    def relative_error(self, estimates: Estimates, evidence: Evidence) -> tuple[Array, Array]:
        """The standard error that bands of the CV judge, and the size that they set it against.

        Where zero is an ordinary value, a figure near it is judged against the spread of the measure.
        """
        spread = next((shape.sd for shape in evidence.shapes[:1] if shape.signed), 0.0)
        return estimates.se, np.maximum(np.abs(estimates.value), self.in_own_units(spread, estimates, evidence))

    def in_own_units(self, spread: float, estimates: Estimates, evidence: Evidence) -> Array | float:
        """What a change of this size in every record's measure does to a figure."""
        return spread

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        """The cells that take `guarded_interval`. Where that is known to hold, they need no doubt."""
        return np.zeros(len(estimates.n), bool)

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        """Limits that do not trust a small standard error. A cell keeps the wider limit on each side."""
        return self.interval(estimates, confidence)

    def notes(self, smoothing: Smoothing) -> list[Message]:
        """What every table of it says of its method."""
        return []

    def reference(self, query: TableQuery) -> TableQuery | None:
        """Asks for the figure of the whole population that it is measured from, if any."""
        return None

    def reference_notes(self, query: TableQuery, figures: Sequence[tuple[str | None, float]]) -> list[Message]:
        """Given that figure as it is released, with each period's label. Any that is not shown is left out."""
        return []

    def interval_notes(self, estimates: Estimates, shown: Array) -> list[Message]:
        return []

    def trend_doubts(self, periods: Sequence[Estimates]) -> list[Doubt]:
        return []

    def own_contrasts(
        self, first: Estimates, second: Estimates, usual: Contrasts, level: float
    ) -> tuple[Array, Contrasts] | None:
        """The places of the pairs that the `usual` t intervals do not suit, and their contrasts."""
        return None


class Linear(Statistic):
    """A total of a measure, or a ratio of totals. It has the skew interval."""

    guards_contrasts = False  # the skewness of two like groups cancels

    @abstractmethod
    def tails(self, evidence: Evidence) -> list[Tail]:
        """Of what it adds up, in the whole file."""

    def doubts(self, estimates: Estimates, evidence: Evidence) -> list[Doubt]:
        each = (measure_doubts(tail, estimates.n, estimates.df, evidence.interval) for tail in self.tails(evidence))
        return [doubt for doubts in each for doubt in doubts]

    def guarded(self, estimates: Estimates, evidence: Evidence) -> Array:
        return np.asarray(np.any([far_too_skewed_for_t(estimates, tail) for tail in self.tails(evidence)], axis=0))

    def guarded_interval(self, estimates: Estimates, evidence: Evidence, confidence: float) -> Array:
        """A prediction has no skewness of its own, and a few records of a highest fifth hide theirs.

        So these take what the file would lead one to expect.
        """
        if estimates.skewness is None or cut_variables(evidence.survey, list(evidence.query.variables)):
            expected = divide(self.tails(evidence)[0].skewness, np.sqrt(estimates.n))
            estimates = replace(estimates, skewness=np.clip(expected, -WIDEST_AT, WIDEST_AT))
        return skew_interval(estimates, confidence, self.additive)


class Unperturbed(Statistic):
    """A statistic with no noise rule and no pattern of withheld cells, for the profiles that need neither."""

    def suits(self, traits: Traits) -> bool:
        return traits.any_statistic and not traits.noisy

    def noise(self, table: Table, exact: Array, cells: NoisyCells) -> Noise:
        raise TypeError(f"The statistic '{self.name}' has no noise rule, so a noisy profile must refuse it.")
