"""Where a category of households fixes their number of members of some kind.

Size fixes the number of people, and of second members; a count of children fixes the number in the young age bands.
Each is an identity between tables of the two levels, which anyone can guess and the patterns must allow for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array

SAME_WEIGHT = 1e-6
MOST_MEMBERS = 50  # that a category is taken to fix
NEARLY_ALL = 0.9  # of the households, such as have just one head
SURPRISING = 5  # households that an empty cell would hold, if its two categories were independent
MOST_PAIRED = 100  # cells of the members, among which two may make one kind


@dataclass(frozen=True, eq=False)
class Members:
    """Of a level within the households."""

    inside: Array  # whether each record's household has a weight; the other arrays run over these
    household: Array
    share: Array  # each one's weight over its household's
    cell: Array
    cells: int


@dataclass(frozen=True, eq=False)
class Tie:
    kind: Array  # whether each cell of the members is of it
    number: Array  # how many of them a household of each category usually has
    fixed: Array  # whether all in that category do
    exceptions: Array  # whether each household's weigh anything else than that number of times its own weight
    partial: bool = False  # whether its numbers are only part of the members', which another category may complete

    @property
    def exact(self) -> bool:
        return bool(self.fixed.all()) and not self.partial

    @property
    def multiplier(self) -> Array:
        """An open-ended category gets a number of its own. That makes more seem known than is, never less."""
        return np.where(self.fixed, self.number, self.number.max() + np.cumsum(~self.fixed))


def ties_of(category: Array, categories: int, members: Members, common: int, in_part: bool) -> list[Tie]:
    """`category` has each household's code. Agreement among fewer than `common` households may be an accident.

    The numbers must differ between categories or, for a tie `in_part`, be fixed above zero in some.
    """
    households = np.bincount(category, minlength=categories)
    cell = category[members.household].astype(np.int64) * members.cells + members.cell
    table = np.bincount(cell, minlength=categories * members.cells).reshape(categories, -1)
    if categories == 1:
        ties = (_tie(category, 1, members, kind) for kind in _about_one_each(table[0], len(category)))
        return [tie for tie, as_usual in ties if as_usual >= NEARLY_ALL]

    def sets_numbers(number: Array, fixed: Array) -> bool:
        telling = number[households > 0 if fixed.all() else fixed & (households >= common)]
        return len(set(telling.tolist())) > 1 or (in_part and bool(telling.any()))

    def divides(kind: Array) -> bool:
        quotient, remainder = np.divmod(table[:, kind].sum(axis=1), np.maximum(households, 1))
        return sets_numbers(quotient, remainder == 0)

    ties = (_tie(category, categories, members, kind) for kind in _kinds(table, households >= common) if divides(kind))
    return [tie for tie, _ in ties if sets_numbers(tie.number, tie.fixed)]


def _about_one_each(totals: Array, households: int) -> Iterator[Array]:
    """The cells with about as many members as there are households, and the pairs with just as many."""
    number = np.arange(len(totals))
    yield from (number == cell for cell in np.flatnonzero(np.abs(totals / households - 1) <= 1 - NEARLY_ALL))
    if np.count_nonzero(totals) > 2 and len(totals) <= MOST_PAIRED:
        pairs = np.triu((totals[:, None] + totals == households) & (np.outer(totals, totals) > 0), 1)
        yield from (np.isin(number, pair) for pair in np.argwhere(pairs))


def _kinds(table: Array, common: Array) -> Iterator[Array]:
    """Each cell of the members, and together all those that a common category lacks."""
    occurs = table.any(axis=0)
    yield from (np.arange(table.shape[1]) == cell for cell in np.flatnonzero(occurs))
    lacked = np.unique((table[common] == 0) & occurs, axis=0)
    yield from (kind for kind in lacked if 1 < kind.sum() < occurs.sum())


def _tie(category: Array, categories: int, members: Members, kind: Array) -> tuple[Tie, float]:
    """And the share of the households that have their category's usual number."""
    of_kind, width = kind[members.cell], MOST_MEMBERS + 1
    count = np.minimum(np.bincount(members.household[of_kind], minlength=len(category)), MOST_MEMBERS)
    table = np.bincount(category.astype(np.int64) * width + count, minlength=categories * width).reshape(-1, width)
    number, weight = table.argmax(axis=1), np.bincount(members.household[of_kind], members.share[of_kind], len(count))
    exceptions = ~np.isclose(weight, number[category], SAME_WEIGHT, 0)
    fixed = np.count_nonzero(table, axis=1) <= 1
    return Tie(kind, number, fixed, exceptions), float(np.mean(count == number[category]))


def least_numbers(category: Array, categories: int, count: Array) -> Array:
    least = np.full(categories, count.max())
    np.minimum.at(least, category, count)
    return least


def exclude_each_other(first: Array, second: Array) -> bool:
    """Whether some of their codes never go together, beyond what chance would do."""
    rows, columns = int(first.max()) + 1, int(second.max()) + 1
    table = np.bincount(first.astype(np.int64) * columns + second, minlength=rows * columns).reshape(rows, columns)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(first)
    return bool((expected[table == 0] >= SURPRISING).any())


def partial_counts(category: Array, categories: int, members: Members, common: int) -> list[Tie]:
    """A count of adults fixes no number of members, but with one of children it does.

    Its least number rises by one from each category to the next, but for a last one that may be `missing`.
    """
    count = np.minimum(np.bincount(members.household, minlength=len(category)), MOST_MEMBERS)
    least = least_numbers(category, categories, np.where(count > 0, count, MOST_MEMBERS))
    usual = (np.bincount(category, minlength=categories) >= common) & (least < MOST_MEMBERS)
    steps = np.diff(least[usual])
    if not len(steps) or (steps[: max(1, len(steps) - 1)] != 1).any():
        return []
    return [Tie(np.ones(1, bool), least * usual, usual, np.zeros(len(category), bool), partial=True)]


def isolating_sums(ties: Sequence[Tie], occurs: Array) -> Iterator[tuple[int, Array]]:
    """Each category that follows from the members' cells and the number of households, and those cells' coefficients.

    Households of one are the heads less the second members. `occurs` tells which categories have any household.
    """
    numbers, kinds = np.ones((1, occurs.sum())), np.zeros((1, len(ties[0].kind)))
    for tie in (tie for tie in ties if tie.fixed.all()):
        if np.linalg.matrix_rank(more := np.vstack([numbers, tie.number[occurs]])) == len(more):
            numbers, kinds = more, np.vstack([kinds, tie.kind])
    products = numbers @ numbers.T
    solutions = np.linalg.solve(products, numbers).T
    for code, solution, reached in zip(np.flatnonzero(occurs), solutions, np.diag(solutions @ numbers), strict=True):
        coefficients = np.rint(np.linalg.det(products) * solution @ kinds).astype(np.int64)
        if np.isclose(reached, 1) and coefficients.any():
            yield int(code), coefficients // np.gcd.reduce(coefficients)
