"""The stored records, for choosing where a route looks. That favours the client, who would have to search."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from engine.arrays import Array
from engine.audit.findings import CoincidingPair
from engine.audit.routes.client import Key
from engine.audit.sampling import sample
from engine.disclosure.policy import Policy
from engine.domain.respondents.counting import Respondents
from engine.microdata.array_names import column_name
from engine.microdata.survey import Survey
from engine.microdata.variables import MISSING

Crossing = tuple[str, ...]  # the variables of a table
Rows = tuple[int, ...]  # the numbers of one respondent's records
CROSSINGS_PER_SIZE = 40
MOST_CELLS = 2500


@dataclass(frozen=True)
class Records:
    survey: Survey  # with the served variables only
    policy: Policy
    pairs: Sequence[CoincidingPair] = ()
    inner: Sequence[Survey] = ()  # the levels whose parent this is

    @cached_property
    def respondents(self) -> Respondents:
        return Respondents(self.survey)

    @cached_property
    def categories(self) -> list[str]:
        return [name for name, variable in self.survey.variables.items() if len(variable.codes) > 1]

    @cached_property
    def measures(self) -> list[str]:
        """A level's or subsample's own first, and then the most complete. Plausible values are no respondent's own."""
        measures = [v.name for v in self.survey.variables.values() if v.kind == "measure" and v.draws == 1]
        lacking = {name: int(self.survey.lacks(name).sum()) for name in measures}
        (level, subsample), variables = self.survey.identity, self.survey.variables
        present = (name for name in measures if lacking[name] < self.survey.records)
        return sorted(
            present, key=lambda n: (variables[n].level != level, variables[n].subsample != subsample, lacking[n])
        )

    @cached_property
    def measure(self) -> str | None:
        """The one whose values the routes go after. A guess gets a yes or a no too often for that to tell much."""
        varied = (name for name in self.measures if np.nanstd(self.survey.column(name)) > 0)
        return next((name for name in varied if not self.survey.two_values(name)), None)

    def codes(self, name: str) -> tuple[str, ...]:
        return self.survey.variables[name].codes

    def answers(self, name: str) -> list[str]:
        return [code for code in self.codes(name) if code != MISSING]

    def commonest(self, name: str) -> str:
        answers = self.answers(name)
        return answers[int(self.sample_sizes([name])[: len(answers)].argmax())]

    def shape(self, by: Sequence[str]) -> list[int]:
        return [len(self.codes(name)) for name in by]

    def cells_with_margins(self, by: Sequence[str]) -> int:
        return math.prod(len(self.codes(name)) + 1 for name in by)

    def keys(self, by: Sequence[str]) -> list[Key]:
        """Those of the inner cells, in the order of their numbers."""
        return list(product(*(self.codes(name) for name in by)))

    def cell(self, by: Sequence[str]) -> Array:
        """The number of each record's inner cell."""
        return np.asarray(np.ravel_multi_index([self.survey.column(name) for name in by], self.shape(by)))

    def sizes(self, by: Sequence[str], group: Array | None = None) -> Array:
        """The respondents in each inner cell: all of them, or those with a record there that `group` marks."""
        rows = np.arange(self.survey.records) if group is None else np.flatnonzero(group)
        return self.respondents.in_groups(rows, self.cell(by)[rows], math.prod(self.shape(by)))

    def sample_sizes(self, by: Sequence[str]) -> Array:
        """The records in each inner cell."""
        return np.bincount(self.cell(by), minlength=math.prod(self.shape(by)))

    def counts(self, by: Sequence[str]) -> Array:
        return np.bincount(self.cell(by), self.survey.weight, math.prod(self.shape(by)))

    def is_small(self, sizes: Array) -> Array:
        return np.asarray((sizes > 0) & (sizes < self.policy.min_n))

    def alone(self, by: Sequence[str], group: Array, fewest_others: int = 0) -> dict[Key, Rows]:
        """The records of each member of a group who has no other member in their cell."""
        cell, keys, rows = self.cell(by), self.keys(by), np.flatnonzero(group)
        members = self.respondents.in_groups(rows, cell[rows], len(keys))
        fitting = (members == 1) & (self.respondents.in_groups(np.arange(len(cell)), cell, len(keys)) > fewest_others)
        lone: dict[Key, Rows] = {}
        for row in rows[fitting[cell[rows]]].tolist():
            lone[keys[cell[row]]] = (*lone.get(keys[cell[row]], ()), row)
        return lone

    def crossings(self, sizes: Iterable[int], beside: Sequence[str] = ()) -> list[Crossing]:
        """A seeded sample of the tables that the policy takes, in a query that names the variables `beside` too."""
        others = [name for name in self.categories if name not in beside]
        drawn = [by for size in sizes for by in sample(others, size, CROSSINGS_PER_SIZE)]
        return [by for by in drawn if self.admits([*by, *beside])]

    def admits(self, names: Sequence[str]) -> bool:
        policy, categories = self.policy, [name for name in names if self.codes(name)]
        forbidden = any(set(combination) <= set(names) for combination in policy.forbidden)
        fits = self.cells_with_margins(categories) <= min(MOST_CELLS, policy.max_cells)
        return fits and not forbidden and len(categories) + bool(self.survey.subsample) <= policy.max_variables


def with_implicates_averaged(survey: Survey) -> Survey:
    """Answers are pooled over them, and a value that the respondent gave is the same in all."""
    imputed = {name: each for name, each in survey.variables.items() if each.imputed and each.kind == "measure"}
    if not imputed:
        return survey
    columns = {column_name(name): np.mean(survey.columns(name), axis=0) for name in imputed}
    variables = dict(survey.variables) | {name: replace(each, draws=1, imputed=False) for name, each in imputed.items()}
    return survey.holding(survey.arrays | columns, variables=variables)


def mean_weight(survey: Survey) -> float:
    """Of a respondent, with all their records."""
    return float(survey.weight.sum()) / Respondents(survey).among(np.arange(survey.records))


def most_promising(crossings: Iterable[Crossing], promise: Callable[[Crossing], float], most: int) -> list[Crossing]:
    """The best first, and none without any promise."""
    scores = {by: promise(by) for by in crossings}
    return sorted((by for by in scores if scores[by] > 0), key=lambda by: -scores[by])[:most]
