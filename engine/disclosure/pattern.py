"""Complementary suppression: which sums of cells of a full cross-classification may be known.

A table takes what its sub-tables release as given, and may add nothing to what is known of its margins. So
tables that share margins cannot be combined to learn more than each tells alone.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.deadline import check_time
from engine.disclosure import elimination
from engine.disclosure.admission import impossible_cells
from engine.disclosure.elimination import margins
from engine.disclosure.levels import AcrossLevels, FullTable, across_levels
from engine.disclosure.membership import Membership
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Rule, primary_rules
from engine.domain.layout import full_layout
from engine.domain.respondents.contributions import Contributions
from engine.domain.respondents.counting import Respondents
from engine.memo import Memo
from engine.microdata.array_names import membership_name, presence_name

KEPT_CELLS = 1_000_000
_ONE_AT_A_TIME = threading.Lock()  # an elimination holds up to three square matrices


@dataclass(frozen=True, eq=False)
class Pattern:
    """Arrays run over the interior cells, in row-major order of the variables."""

    contributions: Contributions
    impossible: Array
    fingerprints: Array  # (cells, 2)

    @property
    def known(self) -> Array:
        return elimination.is_known(self.fingerprints)


@dataclass(frozen=True, eq=False)
class _Skipped:
    """The cells of those who skipped a question that no outsider knows them to have skipped."""

    cells: Array
    unprotected: Array
    in_released_group: Array


class Patterns:
    """A pattern depends on the records and the policy alone, so every server arrives at the same one."""

    def __init__(self, respondents: Respondents, policy: Policy, wider: "Patterns | None" = None) -> None:
        """For a subsample, `wider` has the patterns of the sample that it lies within."""
        self.respondents, self.survey, self.policy, self.wider = respondents, respondents.survey, policy, wider
        self.of_levels: Callable[[], list[Patterns]] = list  # of the same subsample, where there are levels
        self.membership = Membership(self)
        self._kept: Memo[Pattern] = Memo(KEPT_CELLS, lambda pattern: 20 + len(pattern.impossible))

    def in_draw(self, draw: int) -> "Patterns":
        if draw == self.survey.draw:
            return self
        view = Patterns(self.respondents.in_draw(draw), self.policy, self.wider and self.wider.in_draw(draw))
        view._kept, view.membership = self._kept, Membership(view, self.membership)
        view.of_levels = lambda: [each.in_draw(draw) for each in self.of_levels()]
        return view

    def of(self, variables: Sequence[str], measure: str | None = None) -> Pattern:
        """`variables` are in sorted order. With a measure, the pattern is that of its totals."""
        draw = self.survey.draw_of([*variables, *filter(None, [measure])])
        names = tuple(variables)
        return self._kept.get((names, measure, draw), lambda: self.in_draw(draw)._decide(names, measure))

    def _decide(self, names: tuple[str, ...], measure: str | None) -> Pattern:
        survey, policy = self.survey, self.policy
        layout = full_layout(survey, names, (measure,) if measure else ())
        with_margins = self.respondents.tally(layout, measure)
        contributions = with_margins.at(layout.containing()[:, 0])
        impossible = impossible_cells(survey, policy, names)
        numbers = np.arange(len(impossible)).reshape(layout.interior)
        given, margin_known = [np.flatnonzero(impossible)[:, None]], np.zeros(layout.shape, bool)
        across = across_levels(FullTable(self, names, measure))
        for size in range(len(names)):
            for axes in combinations(range(len(names)), size):
                known = self.of([names[axis] for axis in axes], measure).known
                given.append(margins(numbers, axes)[known])
                place = tuple(slice(-1) if axis in axes else -1 for axis in range(len(names)))
                margin_known[place] = known.reshape([layout.interior[axis] for axis in axes])

        # A `missing` cell is anonymous only within a group that is not sensitive: its margin over what is missing.
        places = [np.arange(size) for size in layout.interior]
        for name, along in zip(names, places, strict=True):
            along[-1] += not survey.variables[name].complete and name not in policy.knowable_missing
        group = np.arange(layout.cells).reshape(layout.shape)[np.ix_(*places)].ravel()
        missing = group != layout.containing()[:, 0]
        safe = primary_rules(policy, with_margins) == Rule.NONE
        skipped = _Skipped(missing, missing & safe[group], margin_known.ravel()[group])
        allowed = self._counted(names, measure) if measure else np.ones(len(impossible), bool)
        allowed = allowed & self._apart_from_the_rest(names, measure) & across.allowed
        tally_unions = partial(self.respondents.unions, layout, contributions)
        complement = partial(_complement, policy, contributions, tally_unions, numbers, given, skipped, allowed)
        with _ONE_AT_A_TIME:
            if knowing := across.knowing_empty_pairs(contributions.n.reshape(layout.interior)):
                across.covered |= ~elimination.is_known(complement(knowing)) & (contributions.n > 0)
            fingerprints = complement(across)
        return Pattern(contributions, impossible, fingerprints)

    def _counted(self, names: tuple[str, ...], measure: str) -> Array:
        """Where the count is known. A total over a mean is a count, so no other cell of a measure is released."""
        if measure not in self.policy.knowable_missing or self.survey.variables[measure].complete:
            return self.of(names).known
        return self._known_of_those_with(presence_name(measure), names)

    def _apart_from_the_rest(self, names: tuple[str, ...], measure: str | None) -> Array | bool:
        """A table of any wider sample less the same table of a subsample must not isolate a few who are outside it."""
        wider, subsample = self.wider, self.survey.subsample
        if not (wider and subsample and {*names, *filter(None, [measure])} <= wider.survey.variables.keys()):
            return True
        apart = wider._known_of_those_with(membership_name(subsample.name), names, measure)
        return apart & wider._apart_from_the_rest(names, measure)

    def _known_of_those_with(self, flag: str, names: tuple[str, ...], measure: str | None = None) -> Array:
        """Where the cells of `names` are known for those who have the first code of `flag`."""
        crossed = sorted([*names, flag])
        known = self.of(crossed, measure).known.reshape(full_layout(self.survey, crossed).interior)
        return np.ravel(known.take(0, axis=crossed.index(flag)))


def _complement(
    policy: Policy,
    contributions: Contributions,
    tally_unions: Callable[[list[Array]], Contributions],
    numbers: Array,
    given: list[Array],
    skipped: _Skipped,
    allowed: Array,
    across: AcrossLevels,
) -> Array:
    """Release what can be released, and return each cell's fingerprint."""
    count = numbers.size
    sensitive = (primary_rules(policy, contributions) != Rule.NONE) | across.few(policy, np.arange(count)[:, None])
    # `missing` cells of released groups go first, so that they give no cover. Then come the large cells.
    protected, first = sensitive & ~skipped.unprotected, skipped.in_released_group
    candidate = allowed & ~across.closed & ~across.covered & ~protected
    if candidate.all() and not across.guarded and _all_margins_given(numbers, given):
        return np.zeros((count, 2), np.int64)
    order = np.lexsort((-contributions.n, ~first, ~(first & sensitive), ~candidate))
    rank = np.argsort(order)
    lines = [margins(numbers, axes) for axes in combinations(range(numbers.ndim), max(0, numbers.ndim - 1))]

    start = elimination.unknown_cells(count)
    for sums in given:
        elimination.give(start, rank[sums])
    # If a sum alone would fix a sensitive cell, there would seem to be nothing left to cover.
    barred, beyond = ~across.allowed & (contributions.n > 0), start[:0]
    hidden = rank[barred | (protected & (contributions.n > 0))]
    start, _ = elimination.given_unless(start, beyond, [rank[cells] for cells in across.given], hidden)
    if not _all_margins_given(numbers, given):
        beyond = start.copy()
        for sums in (*lines, *across.lines):
            elimination.give(beyond, rank[sums])
    assumed, shut = [rank[cells] for cells, _ in across.assumed], rank[across.closed | across.covered]
    start, beyond = elimination.given_unless(start, beyond, assumed, np.append(hidden, shut))
    for cells, open_ended in across.assumed:
        if not elimination.is_known(start[rank[cells], -2:].sum(axis=0)):
            protected[open_ended] = barred[cells] = True  # it may be known all the same
    for sums in across.withheld if len(beyond) else ():
        elimination.give(beyond, rank[sums])

    for cells, coefficients in across.guarded:
        start = elimination.with_weighted_sums(start, rank[cells], coefficients[None])
    # Two sums along a line can cancel any one cell that covers its small ones, and leave a weighted sum of those.
    for axis, members in across.multipliers:
        along = lines[numbers.ndim - 1 - axis]
        along = along[protected[along].sum(axis=1) > 1]
        if len(along):
            rules = primary_rules(policy, tally_unions([line[protected[line]] for line in along]))
            for line in along[rules != Rule.NONE]:
                small, others = line[protected[line]], line[~protected[line]]
                start = elimination.with_weighted_sums(start, rank[small], members[small] - members[others, None])

    unions: dict[bytes, Array] = {}
    while True:
        check_time()
        rows = elimination.with_sums(start, [rank[cells] for cells in unions.values()])
        guarded = np.concatenate([rank[protected | barred | across.covered], np.arange(count, len(rows))])
        elimination.release(rows, beyond.copy(), int(candidate.sum()), guarded)
        fingerprints = rows[rank, -2:].astype(np.int64)
        exposed = [cells for cells in _known_unions(fingerprints, lines, sensitive) if not skipped.cells[cells].all()]
        exposed = [cells for cells in exposed if cells.tobytes() not in unions]
        if exposed:
            rules = primary_rules(policy, tally_unions(exposed))
            judged = zip(exposed, rules, strict=True)
            exposed = [cells for cells, rule in judged if rule != Rule.NONE or across.few(policy, cells)]
        if not exposed:
            return fingerprints
        unions |= {cells.tobytes(): cells for cells in exposed}


def _all_margins_given(numbers: Array, given: list[Array]) -> bool:
    """The last entries of `given` are the sub-tables that lack one variable."""
    return all(sums.size == numbers.size for sums in given[len(given) - numbers.ndim :])


def _known_unions(fingerprints: Array, lines: list[Array], sensitive: Array) -> Iterator[Array]:
    """Groups of withheld cells along a line whose sum can be worked out: all of them, or some sensitive ones."""
    withheld = ~elimination.is_known(fingerprints)
    for parallel in lines:
        for line in parallel[withheld[parallel].sum(axis=1) > 1]:
            if elimination.is_known(fingerprints[line].sum(axis=0)):
                yield line[withheld[line]]
            if len(small := line[withheld[line] & sensitive[line]]) > 1:
                yield from elimination.known_subsets(fingerprints, small)
