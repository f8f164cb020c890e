"""What ties the suppression pattern of one level to those of the others. docs/disclosure/rules.md has the argument.

Any level is called households here, and any level within it their members.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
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
from engine.microdata.variables import Variable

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

    def respondents(self, chosen: Array) -> Array:
        return self.patterns.membership.respondents(chosen, self.names, self.measure)


@dataclass(eq=False)
class AcrossLevels:
    """What tables of other levels tell of one table's cells. A cell may recur in a sum."""

    allowed: Array  # the others must stay unknown
    closed: Array  # the cells that are not released, unless they follow from what is
    covered: Array  # likewise, and no further cell is released from which they would follow
    differing: list[Array] = field(default_factory=list)  # respondents in each cell, who must be none or enough
    apart: list[Array] = field(default_factory=list)  # likewise in a sum of withheld cells, by a limiting category
    given: list[Array] = field(default_factory=list)  # each a sum that is known
    assumed: list[tuple[Array, Array]] = field(default_factory=list)  # one that may be, once those cells are known
    lines: list[Array] = field(default_factory=list)  # (sums, cells): margins to which the table must add nothing
    withheld: list[Array] = field(default_factory=list)  # likewise, the sums of the closed lines
    guarded: list[tuple[Array, Array]] = field(default_factory=list)  # cells and coefficients that must stay unknown
    multipliers: list[tuple[int, Array]] = field(default_factory=list)  # an axis, and each cell's number of members
    tied: set[int] = field(default_factory=set)  # the axes that tell of the members

    def few(self, policy: Policy, cells: Array) -> Array:
        """Of sums of cells, each along the last axis."""
        counted = [*self.differing, *(self.apart if cells.shape[-1] > 1 else ())]
        counts = np.array([each[cells].sum(axis=-1) for each in counted])
        return np.asarray(((counts > 0) & (counts < policy.min_n)).any(axis=0))

    def knowing_empty_pairs(self, records: Array) -> "AcrossLevels | None":
        """For a reader who knows what never goes with a tied category, as three children do not with a size of two.

        Such cells give no cover. Some are empty only by chance, so they are not released either.
        """
        empty = np.zeros(records.shape, bool)
        for tied, other in product(self.tied, range(records.ndim)):
            if other != tied:
                empty |= records.sum(axis=tuple({*range(records.ndim)} - {tied, other}), keepdims=True) == 0
        return replace(self, given=[*np.flatnonzero(empty)[:, None], *self.given]) if empty.any() else None


def across_levels(table: FullTable) -> AcrossLevels:
    across = AcrossLevels(_allowed(table), *np.zeros((2, table.numbers.size), bool))
    for households in table.patterns.membership.above:
        if table.measure is None or table.measure in households.survey.variables:
            shared = table.of(households, *(name for name in table.names if name in households.survey.variables))
            _as_members(across, table, shared)
            across.guarded += _sensitive_to_households(table, shared)
            _across_limits(across, table, shared)
        for summary in households.membership.summaries_of([table.measure] if table.measure else table.names):
            _as_operands(across, table, households, summary)
    _as_households(across, table)
    _close_limited_lines(across, table)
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
        allowed &= _known_of_members(table, summary, membership.by_level[summary.over])
    return allowed


def _known_of_members(table: FullTable, summary: Variable, members: "Patterns") -> Array:
    """Where their tables give the sum that a summary is or, if it is no plain sum, all that it may be made of."""
    membership, serves = table.patterns.membership, table.patterns.policy.serves
    operands = [each for name, each in members.survey.variables.items() if name in summary.operands and serves(name)]
    categories = tuple(sorted(each.name for each in operands if each.codes))
    measures = [(membership.by_level.get(each.level or ""), each.name) for each in operands if not each.codes]
    sources = [(members, None), *((level, name) for level, name in measures if level)]
    for own, (level, measure) in product(_subsets(categories, len(categories)), sources):
        if level.survey.variables.keys() >= {*own} and level.membership.can_cross([*table.names, *own]):
            kind, exact = membership.summed_in(summary.name, level, own, measure)
            if exact:
                theirs = FullTable(level, tuple(sorted([*table.names, *own])), measure)
                return theirs.knows(theirs.lines(table.names)[:, kind])
    known = [_known_throughout(level, table.names, categories, measure) for level, measure in sources]
    return np.asarray(np.all(np.broadcast_arrays(*known), axis=0))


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
        across.differing += list(shared.respondents(unlike))
    for category in (None, *shared.names):
        for tie in households.ties(category, table.patterns, own, in_part=True):
            exceptions, cells = shared.respondents(tie.exceptions), lines[:, tie.kind]
            exact = np.asarray(exceptions.sum(axis=0) == 0)
            if category:  # elsewhere a cell may have no exception by chance
                exact &= shared.spread(tie.fixed, [category])
            across.given += list(cells[shared.known & exact])
            if category is None:
                differing = np.full((len(exceptions), lines.size), table.patterns.policy.min_n)
                differing[:, cells[:, 0]] = exceptions
                across.differing += list(differing)
                across.given += [cells[part].ravel() for part in _known_parts(shared, exact)]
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


def _across_limits(across: AcrossLevels, table: FullTable, shared: FullTable) -> None:
    """Cover a cell of members if a limiting category would set a few of its households apart.

    The members' tables by each of two such categories are weighted sums of their cross-table. Much of that is known to
    be empty, so the sums could fix a small cell of it.
    """
    households = shared.patterns.membership
    for name in shared.names:
        for other in households.limited_by(name, table.patterns):
            across.tied.add(table.names.index(name))
            if other not in shared.names and households.can_cross([*shared.names, other]):
                crossed = shared.of(shared.patterns, *shared.names, other)
                sensitive = _sensitive(crossed)[crossed.lines(shared.names)]
                across.covered |= table.spread(np.asarray(sensitive.any(axis=1)), shared.names)
                counts = crossed.respondents(np.ones(households.survey.records, bool))[0][crossed.lines(shared.names)]
                across.apart += [table.spread(each, shared.names) for each in counts.T]


def _sensitive(table: FullTable) -> Array:
    """Leaving out the empty cells."""
    patterns = table.patterns
    layout = full_layout(patterns.survey, table.names, (table.measure,) if table.measure else ())
    cells = patterns.respondents.tally(layout, table.measure).at(layout.containing()[:, 0])
    return np.asarray((primary_rules(patterns.policy, cells) != Rule.NONE) & (cells.n > 0))


def _as_households(across: AcrossLevels, table: FullTable) -> None:
    """The members' tables give weighted sums along a tied category."""
    for category in table.names:
        for members, own, tie in table.patterns.membership.every_tie(category):
            # Exceptions show only in a sum of cells that all have some. In any other, the rest hide them.
            exceptions, fixed = table.respondents(tie.exceptions), table.spread(tie.fixed, [category])
            across.differing += list(np.where(fixed & (exceptions == 0), table.patterns.policy.min_n, exceptions))
            theirs = table.of(members, *table.without(category), *own)
            _add_sums(across, table, category, tie, theirs, np.ones(1, bool), tie.exact)


def _close_limited_lines(across: AcrossLevels, table: FullTable) -> None:
    """Within a size, a summary may fix the number of members that elsewhere it does not: a parent and one child."""
    membership = table.patterns.membership
    for category, members in product(table.names, membership.within):
        own, others = membership.operands(category, members), table.without(category)
        if own and {*others}.intersection(membership.limited_by(category, members)):
            known = _known_throughout(members, others, own, table.measure)
            across.closed[table.lines(others)] |= ~known.reshape(-1, 1)


def _as_operands(across: AcrossLevels, table: FullTable, households: "Patterns", summary: str) -> None:
    """A summary's total over people weights each household by its members, and so gives such sums of its operands."""
    shared = [name for name in table.names if name in households.survey.variables]
    crossing = tuple(name for name in table.names if name not in shared)
    for category in shared:
        for members, own, tie in households.membership.every_tie(category):
            summed, exact = households.membership.summed_in(summary, table.patterns, crossing, table.measure)
            theirs = FullTable(members, tuple(sorted([*own, *(name for name in shared if name != category)])), summary)
            _add_sums(across, table, category, tie, theirs, summed, exact and tie.exact, crossing)


def _add_sums(
    across: AcrossLevels,
    table: FullTable,
    category: str,
    tie: Tie,
    theirs: FullTable,
    summed: Array,
    exact: bool,
    crossing: Names = (),
) -> None:
    """Of each line along the category, over the `summed` cells of `crossing`. It is closed unless `theirs` has it."""
    _inherit_sums(across, table, category, tie)
    if not (summed.any() and theirs.patterns.membership.can_cross(theirs.names)):
        return
    shared = [name for name in table.without(category) if name not in crossing]
    lines = table.lines([*shared, category]).reshape(-1, len(tie.number), len(summed))
    weighted = np.repeat(lines[..., summed], tie.multiplier, axis=1).reshape(len(lines), -1)
    known = _kind_is_known(table, theirs, shared, tie)
    across.closed[lines[~known]] = True
    across.withheld.append(weighted[~known])
    if exact:
        across.given += list(weighted[known])
    else:
        across.assumed += zip(weighted[known], lines[known][:, ~tie.fixed][..., summed], strict=True)


def _inherit_sums(across: AcrossLevels, table: FullTable, category: str, tie: Tie) -> None:
    """Take on the weighted sums along a category that the sub-tables know."""
    others, multiplier = table.without(category), table.spread(tie.multiplier, [category])
    across.tied.add(table.names.index(category))
    across.multipliers.append((table.names.index(category), multiplier))
    for names in _subsets(others, len(others) - 1):
        sums, smaller = table.lines(names), table.of(table.patterns, *names, category)
        across.lines.append(weighted := np.repeat(sums, multiplier[sums[0]], axis=1))
        across.given += list(weighted[smaller.knows(np.repeat(smaller.lines(names), tie.multiplier, axis=1))])


def _kind_is_known(table: FullTable, theirs: FullTable, shared: Sequence[str], tie: Tie) -> Array:
    """In each line of the members' table. For a `table` that has no draws, it must be known in each of theirs."""
    members, views = theirs.patterns, [theirs]
    if table.patterns.survey.draws(table.variables) == 1:
        views = [
            theirs.of(members.in_draw(draw), *theirs.names) for draw in range(members.survey.draws(theirs.variables))
        ]
    cells = theirs.lines(shared)[:, tie.kind]
    return np.asarray(np.all([view.knows(cells) for view in views], axis=0))


def _subsets(names: Names, most: int) -> Iterator[Names]:
    return (each for size in range(most + 1) for each in combinations(names, size))
