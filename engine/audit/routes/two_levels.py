"""Tables of households and of their members hold the same respondents, so each may give what the other withholds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from engine.arrays import Array
from engine.audit.routes.client import Client
from engine.audit.routes.equations import Solution, within
from engine.audit.routes.protocol import NotTried, Route
from engine.audit.routes.records import Crossing, Records, mean_weight, most_promising
from engine.audit.routes.scoring import A_COUNT, Trial, count_trial
from engine.disclosure.ties import exclude_each_other
from engine.microdata.levels import PARENT

TABLES, TABLES_OF_A_KIND = 12, 4  # for each level within another
MOST_TRIED = 12  # summaries, categories of the members, and codes of each
MOST_CELLS = 300


class TwoLevels(Route):
    name = "two-levels"
    title = "A table of one level set against a table of another"
    recovers = A_COUNT
    most_queries = 200
    spans_levels = True

    def attempt(self, client: Client, records: Records) -> Iterator[Trial]:
        if not records.inner:
            raise NotTried("No other level lies within these records.")
        for inner in records.inner:
            yield from _of_pair(client, _Pair(records, Records(inner, records.policy)))


@dataclass(frozen=True, eq=False)
class _Pair:
    parents: Records
    members: Records

    def shares(self, own: Crossing) -> Array:
        """(parents, cells of the members' `own` variables): the weight of each parent's members, over its own."""
        survey, inner, cells = self.parents.survey, self.members.survey, math.prod(self.members.shape(own))
        parent = inner.array(PARENT)
        place = parent.astype(np.int64) * cells + (self.members.cell(own) if own else 0)
        weight = np.bincount(place[parent >= 0], inner.weight[parent >= 0], survey.records * cells)
        return np.asarray((weight.reshape(-1, cells) / survey.weight[:, None]).round(6))

    def fixed(self, name: str, shares: Array) -> Iterator[tuple[str, int, float]]:
        """Each category of the parents and cell of the members for which all the shares are one number."""
        for place, code in enumerate(self.parents.codes(name)):
            inside = shares[self.parents.survey.column(name) == place]
            if len(inside) > 1:
                yield from (
                    (code, cell, inside[0, cell]) for cell in np.flatnonzero(np.ptp(inside, axis=0) == 0).tolist()
                )


def _of_pair(client: Client, pair: _Pair) -> Iterator[Trial]:
    """All the members, and then their categories whose number some category of the parents fixes."""
    parents, variables = pair.parents, pair.parents.survey.variables
    crossings = [by for by in parents.crossings((1, 2)) if parents.cells_with_margins(by) <= MOST_CELLS]
    yield from _of_kind(client, pair, (), crossings, TABLES)
    summaries = [name for name in parents.categories if variables[name].over][:MOST_TRIED]
    own = [name for name in pair.members.categories if name not in variables]
    for name in [name for name in own if len(pair.members.codes(name)) <= MOST_TRIED][:MOST_TRIED]:
        shares = pair.shares((name,))
        tied = {each for each in summaries if any(share for *_, share in pair.fixed(each, shares))}
        fitting = [by for by in crossings if tied.intersection(by) and pair.members.admits([*by, name])]
        yield from _of_kind(client, pair, (name,), fitting, TABLES_OF_A_KIND)


def _of_kind(client: Client, pair: _Pair, own: Crossing, crossings: list[Crossing], most: int) -> Iterator[Trial]:
    """The client knows which measure counts the members, which categories fix their number, and which cannot meet.

    The unknowns are the parents' cells, and then the members' cells within each.
    """
    parents, survey, shares = pair.parents, pair.parents.survey, pair.shares(own)
    counting = [name for name in parents.measures if not own and np.allclose(survey.column(name), shares[:, 0])][:1]
    usual = mean_weight(survey) * parents.policy.min_n / 2
    differing = [None, *(shares > 0).T, *([] if own else [shares[:, 0] != 1])]

    def promise(by: Crossing) -> int:
        return sum(int(parents.is_small(parents.sizes(by, group)).sum()) for group in differing)

    for by in most_promising(crossings, promise, most):
        keys, inner_keys = np.array(parents.keys(by)), np.array(pair.members.keys([*by, *own]))
        of_parents, of_members = np.split(np.eye(len(keys) + len(inner_keys)), [len(keys)])
        of_kinds = of_members.reshape(len(keys), shares.shape[1], -1)
        answers = [
            (keys, of_parents, client.estimates("count", by, level=survey.identity[0])),
            (inner_keys, of_members, client.estimates("count", [*by, *own], level=pair.members.survey.identity[0])),
            *((keys, of_members, client.estimates("total", by, measure=name)) for name in counting),
        ]
        rows = [within(codes, key) @ unknowns for codes, unknowns, table in answers for key in table]
        sums = [figure for *_, table in answers for figure in table.values()]
        rows += _identities(pair, by, shares, of_parents, of_kinds)
        solution = Solution(rows, np.pad(sums, (0, len(rows) - len(sums))), of_parents.shape[1])

        # What each parent adds to a target, and the target's part in each cell.
        aims = [(np.ones(survey.records), of_parents), *zip(shares.T, of_kinds.swapaxes(0, 1), strict=True)]
        aims += [] if own else [(shares[:, 0] - 1, of_members - of_parents)]
        for (aim, (added, unknowns)), kept in product(enumerate(aims), dict.fromkeys([by, by[:1], by[-1:]])):
            true = np.bincount(parents.cell(kept), added * survey.weight)
            for number in np.flatnonzero(parents.is_small(parents.sizes(kept, added != 0))):
                codes = dict(zip(kept, parents.keys(kept)[number], strict=True))
                wanted = within(keys, tuple(map(codes.get, by))) @ unknowns
                if not np.isclose(true[number], 0):
                    recovered = float(solution.values @ wanted) if solution.fixes(wanted) else np.nan
                    target = (pair.members.survey.identity, own if aim else (), aim, *codes.items())
                    yield count_trial(target, recovered, usual, float(true[number]))


def _identities(pair: _Pair, by: Crossing, shares: Array, of_parents: Array, of_kinds: Array) -> Iterator[Array]:
    """The sums of the unknowns that a reader knows to be zero."""
    survey, keys = pair.parents.survey, np.array(pair.parents.keys(by))
    in_all = shares.sum(axis=1, keepdims=True), of_kinds.sum(axis=1, keepdims=True)
    for (axis, name), (numbers, unknowns) in product(enumerate(by), [(shares, of_kinds), in_all]):
        for code, kind, share in pair.fixed(name, numbers):
            yield from (unknowns[:, kind] - share * of_parents)[keys[:, axis] == code]
    summaries = [survey.column(name) for name in by if survey.variables[name].over]
    if len(summaries) == 2 and exclude_each_other(*summaries):
        empty = pair.parents.sizes(by) == 0
        yield from of_parents[empty]
        yield from of_kinds[empty].reshape(-1, of_parents.shape[1])
