"""What ties the suppression pattern of one level to those of the others. docs/disclosure/rules.md has the argument.

Any level is called households here, and any level within it their members.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array
from engine.disclosure.elimination import is_known, margins
from engine.disclosure.membership import Names
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Rule, primary_rules
from engine.disclosure.ties import Tie
from engine.domain.layout import full_layout

if TYPE_CHECKING:
    from engine.disclosure.pattern import Patterns


@dataclass(frozen=True, eq=False)
class FullTable:
    """The counts, or the totals of a measure, in the full cross-classification of some of a level's variables."""

    patterns: "Patterns"
    names: Names  # sorted
    measure: str | None

    @property
    def numbers(self) -> Array:
        return self.patterns.membership.numbers(self.names)

    @property
    def variables(self) -> Names:
        return (*self.names, self.measure) if self.measure else self.names

    def of(self, patterns: "Patterns", *names: str) -> "FullTable":
        return FullTable(patterns, tuple(sorted(names)), self.measure)

    def lines(self, names: Sequence[str]) -> Array:
        """(cells of these variables, the cells of the others that make up each)."""
        return margins(self.numbers, [self.names.index(name) for name in names])

    def without(self, name: str) -> Names:
        return tuple(each for each in self.names if each != name)

    def spread(self, values: Array, names: Sequence[str]) -> Array:
        """From the cells of these variables to all the table's."""
        shape = [size if name in names else 1 for name, size in zip(self.names, self.numbers.shape, strict=True)]
        return np.broadcast_to(values.reshape(shape), self.numbers.shape).ravel()

    def knows(self, sums: Array) -> Array:
        """Of sums of cells, each along the last axis."""
        return is_known(self.patterns.of(self.names, self.measure).fingerprints[sums].sum(axis=-2))

    @property
    def known(self) -> Array:
        return self.patterns.of(self.names, self.measure).known

    def respondents(self, chosen: Array) -> list[Array]:
        return self.patterns.membership.respondents(chosen, self.names, self.measure)


@dataclass(eq=False)
class AcrossLevels:
    """What tables of other levels tell of one table's cells. A cell may recur in a sum."""

    allowed: Array  # the others must stay unknown
    closed: Array  # the cells that are not released, unless they follow from what is
    differing: list[Array] = field(default_factory=list)  # respondents in each cell, who must be none or enough
    given: list[Array] = field(default_factory=list)  # each a sum that is known
    assumed: list[tuple[Array, Array]] = field(default_factory=list)  # one that may be, once those cells are known
    lines: list[Array] = field(default_factory=list)  # (sums, cells): margins to which the table must add nothing
    guarded: list[tuple[Array, Array]] = field(default_factory=list)  # cells and coefficients that must stay unknown
    multipliers: list[tuple[int, Array]] = field(default_factory=list)  # an axis, and each cell's number of members

    def few(self, policy: Policy, cells: Array) -> Array:
        """Of sums of cells, each along the last axis."""
        counts = np.array([each[cells].sum(axis=-1) for each in self.differing])
        return np.asarray(((counts > 0) & (counts < policy.min_n)).any(axis=0))


def across_levels(table: FullTable) -> AcrossLevels:
    across = AcrossLevels(_allowed(table), np.zeros(table.numbers.size, bool))
    for households in table.patterns.membership.above:
        if table.measure is None or table.measure in households.survey.variables:
            shared = table.of(households, *(name for name in table.names if name in households.survey.variables))
            _as_members(across, table, shared)
            across.guarded += _sensitive_to_households(table, shared)
        # A summary's total over people weights each household by its members, and so gives such sums of its operands.
        for summary in households.membership.summaries_of([table.measure] if table.measure else table.names):
            _along_ties(across, table, households, summary)
    _along_ties(across, table, table.patterns, table.measure)
    return across


def _allowed(table: FullTable) -> Array:
    """Nothing is released within a cell that the parent withholds, nor a summary's total that its members do."""
    patterns, membership, allowed = table.patterns, table.patterns.membership, np.ones(table.numbers.size, bool)
    for parent in membership.above[:1]:
        shared = [name for name in table.names if name in parent.survey.variables]
        known = parent.of(shared, table.measure if table.measure in parent.survey.variables else None).known
        allowed &= table.spread(known, shared)
    summary = patterns.survey.variables[table.measure] if table.measure else None
    if summary and summary.over and summary.over in membership.by_level and summary.level == membership.level:
        members = membership.by_level[summary.over]
        operands = [each for name, each in members.survey.variables.items() if name in summary.operands]
        operands = [each for each in operands if patterns.policy.serves(each.name)]
        categories = [each.name for each in operands if each.codes]
        allowed &= _known_throughout(members, table.names, categories, None)
        for each in (each for each in operands if not each.codes and each.level in membership.by_level):
            allowed &= _known_throughout(membership.by_level[each.level or ""], table.names, categories, each.name)
    return allowed


def _known_throughout(members: "Patterns", names: Names, categories: Sequence[str], measure: str | None) -> Array:
    """Where the members' cells are known in each of the categories that a summary may pick out."""
    crossed = tuple(sorted({*names, *(name for name in categories if name in members.survey.variables)}))
    if not members.membership.can_cross(crossed):
        return np.array(False)
    table = FullTable(members, crossed, measure)
    return np.asarray(table.known[table.lines(names)].all(axis=1))


def _as_members(across: AcrossLevels, table: FullTable, shared: FullTable) -> None:
    """A cell of members may be a multiple of the households' own, or nearly one, or be empty by their category."""
    households, lines = shared.patterns.membership, table.lines(shared.names)
    own = tuple(name for name in table.names if name not in shared.names)
    for unlike in () if own else households.unlike_multiples(table.patterns, shared.names):
        across.differing += shared.respondents(unlike)
    for category in (None, *shared.names):
        for tie in households.ties(category, table.patterns, own, in_part=True):
            exceptions, cells = shared.respondents(tie.exceptions), lines[:, tie.kind]
            across.given += list(cells[shared.known & (exceptions[0] == 0)])
            if category is None:
                across.differing += [np.bincount(cells[:, 0], each, lines.size) for each in exceptions]
                across.given += [cells[part].ravel() for part in _known_parts(shared, exceptions[0] == 0)]
    for name, part in product(shared.names, _subsets(own, len(own))):
        for tie in households.ties(name, table.patterns, part):
            empty = table.spread(tie.fixed & (tie.number == 0), [name]) & table.spread(tie.kind, part)
            across.given += list(np.flatnonzero(empty)[:, None])


def _known_parts(table: FullTable, chosen: Array) -> Iterator[Array]:
    """The `chosen` cells of each line, where some are withheld but their sum is known."""
    withheld = chosen & ~table.known
    for name in table.names:
        lines = table.lines(table.without(name))
        parts = (line[withheld[line]] for line in lines[withheld[lines].sum(axis=1) > 1])
        yield from (part for part in parts if table.knows(part))


def _sensitive_to_households(table: FullTable, shared: FullTable) -> Iterator[tuple[Array, Array]]:
    """The sums of the members' cells that would give a sensitive cell of households by a further category."""
    households, own = shared.patterns, tuple(name for name in table.names if name not in shared.names)
    for category in (name for name in households.membership.categories if name not in shared.names):
        sums = households.membership.isolating_sums(category, table.patterns, own)
        if sums and households.membership.can_cross([*shared.names, category]):
            crossed = shared.of(households, *shared.names, category)
            sensitive = _sensitive(crossed)[crossed.lines(shared.names)]
            for code, coefficients in sums:
                yield from ((cells, coefficients) for cells in table.lines(shared.names)[sensitive[:, code]])


def _sensitive(table: FullTable) -> Array:
    """Leaving out the empty cells."""
    patterns = table.patterns
    layout = full_layout(patterns.survey, table.names, (table.measure,) if table.measure else ())
    cells = patterns.respondents.tally(layout, table.measure).at(layout.containing()[:, 0])
    return np.asarray((primary_rules(patterns.policy, cells) != Rule.NONE) & (cells.n > 0))


def _along_ties(across: AcrossLevels, table: FullTable, households: "Patterns", measure: str | None) -> None:
    """The members' tables of `measure` give weighted sums along a tied category. A line is closed where they do not."""
    theirs = [name for name in table.names if name in households.survey.variables]
    for category in theirs:
        shared = [name for name in theirs if name != category]
        for members, own, tie in households.membership.every_tie(category):
            _inherit_sums(across, table, category, tie)
            lines = table.lines([*shared, category]).reshape(-1, len(tie.number), table.lines(theirs).shape[1])
            if households.survey.identity == table.patterns.survey.identity:
                across.differing += table.respondents(tie.exceptions)
                summed, exact = lines, True
            else:
                crossing = tuple(name for name in table.names if name not in theirs)
                kind, exact = households.membership.summed_in(measure or "", table.patterns, crossing, table.measure)
                summed = lines[..., kind]
            if summed.size and members.membership.can_cross([*shared, *own]):
                known = _kind_is_known(table, FullTable(members, tuple(sorted([*shared, *own])), measure), own, tie)
                weighted = np.repeat(summed, tie.multiplier, axis=1).reshape(len(lines), -1)
                across.closed[lines[~known]] = True
                across.lines.append(weighted[~known])
                if exact and tie.fixed.all():
                    across.given += list(weighted[known])
                else:
                    across.assumed += zip(weighted[known], summed[known][:, ~tie.fixed], strict=True)


def _inherit_sums(across: AcrossLevels, table: FullTable, category: str, tie: Tie) -> None:
    """Take on the weighted sums along a category that the sub-tables know."""
    others, multiplier = table.without(category), table.spread(tie.multiplier, [category])
    across.multipliers.append((table.names.index(category), multiplier))
    for names in _subsets(others, len(others) - 1):
        sums, smaller = table.lines(names), table.of(table.patterns, *names, category)
        across.lines.append(weighted := np.repeat(sums, multiplier[sums[0]], axis=1))
        across.given += list(weighted[smaller.knows(np.repeat(smaller.lines(names), tie.multiplier, axis=1))])


def _kind_is_known(table: FullTable, theirs: FullTable, own: Names, tie: Tie) -> Array:
    """In each line of the members' table. For a `table` that has no draws, it must be known in each of theirs."""
    members, views = theirs.patterns, [theirs]
    if table.patterns.survey.draws(table.variables) == 1:
        views = [
            theirs.of(members.in_draw(draw), *theirs.names) for draw in range(members.survey.draws(theirs.variables))
        ]
    cells = theirs.lines([name for name in theirs.names if name not in own])[:, tie.kind]
    return np.asarray(np.all([view.knows(cells) for view in views], axis=0))


def _subsets(names: Names, most: int) -> Iterator[Names]:
    return (each for size in range(most + 1) for each in combinations(names, size))
