"""Which records of other levels lie within those of one sample, and what their numbers are tied to."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from engine.arrays import Array
from engine.disclosure.ties import (
    MOST_MEMBERS,
    SAME_WEIGHT,
    Members,
    Tie,
    exclude_each_other,
    isolating_sums,
    least_numbers,
    partial_counts,
    ties_of,
)
from engine.domain.layout import full_layout
from engine.domain.selection import select
from engine.memo import Memo
from engine.microdata.array_names import membership_name
from engine.microdata.levels import PARENT

if TYPE_CHECKING:
    from engine.disclosure.pattern import Patterns

Names = tuple[str, ...]
KEPT_TIES, SIZE_OF_A_TIE = 200_000, 1000  # in pairs of variables that have none, as most do


class Membership:
    """As the patterns of one sample see it. Its records are called households, and those within them members."""

    def __init__(self, patterns: "Patterns", other_draw: "Membership | None" = None) -> None:
        self.patterns, self.survey, self.level = patterns, patterns.survey, patterns.survey.identity[0]
        self._ties: Memo[list[Tie]] = Memo(KEPT_TIES, lambda ties: 1 + SIZE_OF_A_TIE * len(ties))
        self._placed: Memo[Members] = Memo(2)
        self._summed: Memo[tuple[Array, bool]] = Memo(1000)
        self._limits: Memo[list[str]] = Memo(1000)
        if other_draw:
            self._ties, self._placed, self._summed = other_draw._ties, other_draw._placed, other_draw._summed
            self._limits = other_draw._limits

    @cached_property
    def by_level(self) -> Mapping[str, "Patterns"]:
        """Of the same subsample, this one's among them."""
        return {each.survey.identity[0] or "": each for each in self.patterns.of_levels()}

    @property
    def above(self) -> list["Patterns"]:
        """From the parent up."""
        names = self.survey.level.above if self.survey.level else ()
        return [self.by_level[name] for name in names if name in self.by_level]

    @property
    def within(self) -> list["Patterns"]:
        return [each for each in self.by_level.values() if each.survey.level and self.level in each.survey.level.above]

    @cached_property
    def categories(self) -> list[str]:
        serves = self.patterns.policy.serves
        return [name for name, variable in self.survey.variables.items() if variable.codes and serves(name)]

    def summaries_of(self, names: Sequence[str]) -> list[str]:
        """The measures that sum up any of these."""
        measures = (each for each in self.survey.variables.values() if not each.codes and set(each.operands) & {*names})
        return [each.name for each in measures if self.patterns.policy.serves(each.name)]

    def numbers(self, names: Sequence[str]) -> Array:
        """Of the cells of these variables, with an axis for each."""
        shape = [len(self.survey.variables[name].codes) for name in names]
        return np.arange(math.prod(shape)).reshape(shape)

    def can_cross(self, names: Sequence[str]) -> bool:
        return math.prod(len(self.survey.variables[name].codes) + 1 for name in names) <= self.patterns.policy.max_cells

    def respondents(self, chosen: Array, names: Names, measure: str | None) -> Array:
        """(2, cells): those who have a `chosen` record, and those in whose chosen record the measure is not zero.

        If it is zero in all, as earnings are where nobody lives, they make no difference and none is counted.
        """
        selection = select(self.survey, full_layout(self.survey, names, (measure,) if measure else ()))

        def counted(records: Array) -> Array:
            inside = records[selection.rows]
            return self.patterns.respondents.in_groups(selection.rows[inside], selection.cell[inside], selection.cells)

        everyone = counted(chosen)
        not_zero = counted(chosen & (self.survey.column(measure) != 0)) if measure else everyone
        return np.array([everyone * not_zero.any(), not_zero])

    def ties(self, category: str | None, members: "Patterns", own: Names, in_part: bool = False) -> list[Tie]:
        """To the cells of the members' `own` variables. With no category, those that hold of all households alike."""

        def found() -> list[Tie]:
            codes = self.survey.column(category) if category else np.zeros(self.survey.records, int)
            categories = len(self.survey.variables[category].codes) if category else 1
            return ties_of(codes, categories, self._members(members, own), self.patterns.policy.min_n, in_part)

        return self._ties.get((category, members.survey.identity, own, in_part, self.survey.draw), found)

    def every_tie(self, category: str) -> Iterator[tuple["Patterns", Names, Tie]]:
        for members in self.within:
            for own in self._crossings(category, members):
                yield from ((members, own, tie) for tie in self.ties(category, members, own))
            if not self.ties(category, members, ()):
                yield from ((members, (), tie) for tie in self._partial_counts(category, members))

    def limited_by(self, category: str, members: "Patterns") -> list[str]:
        """The categories that bound this one through the members, as size does a count of children."""

        def limits(other: str) -> bool:
            pair = category, other
            if exclude_each_other(*map(self.survey.column, pair)):
                return self._tells_of(other, members)
            either_way = permutations(pair)
            return any(self._rules_out(one, members) and self.ties(size, members, ()) for one, size in either_way)

        def found() -> list[str]:
            others = self.categories if self._tells_of(category, members) else []
            return [other for other in others if other != category and limits(other)]

        return self._limits.get((category, members.survey.identity, self.survey.draw), found)

    def _tells_of(self, category: str, members: "Patterns") -> bool:
        return self._is_summary(category) or any(self.every_tie(category)) or self._is_count(category, members)

    def _is_count(self, category: str, members: "Patterns") -> bool:
        """Whether its codes are numbers that never exceed that of the members, as a file's count of earners is."""
        values = np.array([int(code) if code.isdecimal() else 0 for code in self.survey.variables[category].codes])
        if not 1 < values.max() <= MOST_MEMBERS:
            return False
        count = np.bincount(self._members(members, ()).household, minlength=self.survey.records)
        return bool((values[self.survey.column(category)] <= count).all())

    def _is_summary(self, category: str) -> bool:
        variable = self.survey.variables[category]
        return bool(variable.over) and not variable.quantiles

    def _rules_out(self, category: str, members: "Patterns") -> bool:
        """Whether a summary tells that there is no member of some kind, as “has no children” does."""
        own = self.operands(category, members)
        if not (own and self._is_summary(category) and members.membership.can_cross(own)):
            return False
        placed = self._members(members, own)
        return exclude_each_other(self.survey.column(category)[placed.household], placed.cell)

    def operands(self, category: str, members: "Patterns") -> Names:
        """The members' categories that it sums up."""
        own = {*members.membership.categories} - self.survey.variables.keys()
        return tuple(sorted(own.intersection(self.survey.variables[category].operands)))

    def _partial_counts(self, category: str, members: "Patterns") -> list[Tie]:
        def found() -> list[Tie]:
            codes, categories = self.survey.column(category), len(self.survey.variables[category].codes)
            return partial_counts(codes, categories, self._members(members, ()), self.patterns.policy.min_n)

        return self._ties.get((category, members.survey.identity, self.survey.draw), found)

    def isolating_sums(self, category: str, members: "Patterns", own: Names) -> list[tuple[int, Array]]:
        if len(own) > 1 and own not in self._crossings(category, members):
            return []
        everyone = np.ones(members.membership.numbers(own).size, bool)
        ties = [replace(tie, kind=everyone) for tie in self.ties(category, members, ())]
        if not (ties := ties + self.ties(category, members, own)):
            return []
        return list(isolating_sums(ties, np.bincount(self.survey.column(category), minlength=len(ties[0].number)) > 0))

    def _crossings(self, category: str, members: "Patterns") -> list[Names]:
        """The members' variables that are searched for ties: none, each alone, and those that the category sums up."""
        own = [name for name in members.membership.categories if name not in self.survey.variables]
        crossings = dict.fromkeys([(), *((name,) for name in own), self.operands(category, members)])
        return [each for each in crossings if members.membership.can_cross(each)]

    def summed_in(self, summary: str, members: "Patterns", own: Names, measure: str | None) -> tuple[Array, bool]:
        """The members' cells that a summary adds up, or counts; and whether it is just that sum."""

        def fitted() -> tuple[Array, bool]:
            placed, totals = self._members(members, own), np.nan_to_num(self.survey.column(summary))
            column = members.survey.column(measure) if measure else np.ones(members.survey.records)
            places, values = (placed.household, placed.cell), np.nan_to_num(column[placed.inside])
            sums = sparse.csr_array((values, places), (len(totals), placed.cells))
            coefficients = lsqr(sums, totals, atol=0, btol=0, iter_lim=200)[0]
            kind = (coefficients > coefficients.max() / 10) | (abs(sums).sum(axis=0) == 0)
            return kind, np.allclose(sums @ kind, totals)

        return self._summed.get((summary, members.survey.identity, own, measure, self.survey.draw), fitted)

    def unlike_multiples(self, members: "Patterns", names: Names) -> list[Array]:
        """For each multiple of a cell that a reader might take from its members', the households that it would leave.

        The multiples are 1, either of just two numbers of members, and the least number in a category.
        """
        placed = self._members(members, ())
        count = np.bincount(placed.household, minlength=self.survey.records)
        numbers = np.flatnonzero(np.bincount(count))
        multiples: list[Array | int] = [*{1, *(numbers.tolist() if len(numbers) <= 2 else ())}]
        for codes in map(self.survey.column, names):
            if ((least := least_numbers(codes, codes.max() + 1, count)[codes]) > 1).any():
                multiples.append(np.maximum(least, 1))
        weight = np.bincount(placed.household, placed.share, self.survey.records)
        return [~np.isclose(weight, each, SAME_WEIGHT, 0) for each in multiples]

    def _members(self, members: "Patterns", own: Names) -> Members:
        def placed() -> Members:
            rows, survey = members.membership._rows_in(self.patterns), members.survey
            cell, inside = np.zeros(survey.records, np.int32), rows >= 0
            for name in own:
                cell = cell * len(survey.variables[name].codes) + survey.column(name)
            share = survey.weight[inside] / self.survey.weight[rows[inside]]
            return Members(inside, rows[inside], share, cell[inside], members.membership.numbers(own).size)

        return self._placed.get((members.survey.identity, own, self.survey.draw), placed)

    def _rows_in(self, ancestor: "Patterns") -> Array:
        """Each record's number among an ancestor's, or −1."""
        parent, rows = self.above[0], self.survey.array(PARENT)
        if parent.wider:  # they are numbered in the full sample
            inside = parent.membership._in_full_sample()
            rows = np.where(np.isin(rows, inside), np.searchsorted(inside, rows), -1)
        same = parent.survey.identity == ancestor.survey.identity
        return rows if same else np.where(rows >= 0, parent.membership._rows_in(ancestor)[rows], -1)

    def _in_full_sample(self) -> Array:
        wider, subsample = self.patterns.wider, self.survey.subsample
        if not (wider and subsample):
            return np.arange(self.survey.records)
        return np.asarray(wider.membership._in_full_sample()[wider.survey.column(membership_name(subsample.name)) == 0])
