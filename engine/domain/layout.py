"""A query resolved against a codebook. Nothing here reads a record."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.errors import QueryError, nearest
from engine.messages import CategoryCode, Listing, Message, Quoted, VariableName
from engine.microdata.made_labels import MISSING_LABEL
from engine.microdata.periods import PERIOD
from engine.microdata.survey import Survey
from engine.microdata.variables import MISSING, Variable, band_codes
from engine.query import Condition, TableQuery

MAX_CELLS = 20_000
_ASKED_IN = Message("asked-only-in", "{variable} only in {periods}")
_NEVER_ASKED_TOGETHER = Message("never-asked-together", "Not asked in any one period: the survey asked {when}.")
_NOT_ASKED_THEN = Message("not-asked-in-those-periods", "Not asked in those periods: the survey asked {when}.")
_IS_A_LABEL = Message("label-for-code", "That is the label of the code {code}.")


@dataclass(frozen=True, eq=False)
class Axis:
    variable: Variable
    codes: tuple[str, ...]
    labels: tuple[str, ...]
    group: Array  # for each stored category or band, its place on this axis; −1 if it is left out
    breaks: tuple[float, ...] = ()  # the user's own bands of a measure

    @property
    def membership(self) -> Array:
        """(places + margin, stored categories): which categories make up each place."""
        return np.vstack([self.group == np.arange(len(self.codes))[:, None], self.group >= 0])


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells are numbered in row-major order over the axes, with each axis's margin last."""

    axes: tuple[Axis, ...] = ()
    keep: dict[str, Array] = field(default_factory=dict)  # which categories stay, for variables on no axis
    ranges: tuple[Condition, ...] = ()
    measures: tuple[str, ...] = ()  # records that lack one of these are outside every domain
    whole_base: bool = False  # whether percentages are shares of the whole table

    @property
    def interior(self) -> tuple[int, ...]:
        return tuple(len(axis.codes) for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size + 1 for size in self.interior)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def variables(self) -> list[str]:
        """Every variable that picks out records, however the query uses it."""
        return sorted({*(axis.variable.name for axis in self.axes), *self.keep, *(r.variable for r in self.ranges)})

    @property
    def named(self) -> list[str]:
        return [*self.variables, *self.measures]

    @property
    def identity(self) -> Hashable:
        """Equal for layouts that put the same records in the same cells."""
        axes = tuple((axis.variable.name, axis.group.tobytes(), axis.breaks) for axis in self.axes)
        keep = frozenset((name, kept.tobytes()) for name, kept in self.keep.items())
        return axes, self.interior, keep, repr(self.ranges), self.measures

    def add_margins(self, interior: Array) -> Array:
        """From (interior cells, ...) to (cells, ...)."""
        return add_margins(interior, self.interior)

    def margin_sums(self) -> "sparse.csr_array":
        """(cells, interior cells): `add_margins` as a matrix."""
        within = self.containing()
        interior = np.repeat(np.arange(len(within)), within.shape[1])
        return sparse.csr_array((np.ones(within.size), (within.ravel(), interior)), (self.cells, len(within)))

    def containing(self) -> Array:
        """(interior cells, 2^axes): each one's own number, then those of the margins that hold it."""
        numbers = np.zeros((1, 1), np.int64)
        for size in self.interior:
            along = np.column_stack([np.arange(size), np.full(size, size)])
            numbers = (numbers[:, None, :, None] * (size + 1) + along[:, None, :]).reshape(len(numbers) * size, -1)
        return numbers

    def ways(self) -> Array:
        """For each cell, the number of axes on which it is not the margin."""
        places = np.indices(self.shape).reshape(len(self.shape), self.cells).T
        return np.asarray((places < self.interior).sum(axis=1))

    def bases(self) -> Array:
        """For each cell, the number of the cell that it is a share of: its margin along the last axis, or all."""
        span = self.cells if self.whole_base else self.shape[-1]
        return np.arange(self.cells) // span * span + span - 1

    def fills_base(self) -> Array:
        """Whether each cell has every category that its base has."""
        parts = self.add_margins(np.ones(math.prod(self.interior), int))
        return np.asarray(parts == parts[self.bases()])


def add_margins(interior: Array, sizes: Sequence[int]) -> Array:
    rest = interior.shape[1:]
    grid = np.empty((*(size + 1 for size in sizes), *rest), interior.dtype)
    inner = [slice(size) for size in sizes]
    grid[tuple(inner)] = interior.reshape((*sizes, *rest))
    for axis, size in enumerate(sizes):
        before, after = [slice(None)] * axis, inner[axis + 1 :]
        margin = (*before, slice(size, None), *after)
        grid[margin] = grid[(*before, slice(size), *after)].sum(axis=axis, dtype=grid.dtype, keepdims=True)
    return grid.reshape((math.prod(grid.shape[: len(sizes)]), *rest))


def resolve_table(survey: Survey, query: TableQuery) -> Layout:
    for key, name in query.measures_by_key.items():
        survey.variable(name, key, "measure")
    keep, ranges = resolve_conditions(survey, query.where)
    if query.trend and not survey.periods:
        raise QueryError(Message("no-periods", "This dataset has no periods."), key="trend")
    axes = tuple(_axis(survey, query, name, keep.get(name)) for name in query.crossed)
    if survey.periods:
        asked = keep[PERIOD] = asked_periods(survey, query.variables, keep.get(PERIOD), PERIOD in query.crossed)
        # A period in which a variable was not asked keeps its place, and has no records.
        axes = tuple(replace(a, group=np.where(asked, a.group, -1)) if a.variable.name == PERIOD else a for a in axes)
    keep = {name: kept for name, kept in keep.items() if name not in query.crossed}
    layout = Layout(axes, keep, ranges, query.measures, whole_base=query.base == "table")
    if layout.cells > MAX_CELLS:
        raise QueryError(
            Message(
                "too-many-cells",
                "A table takes up to {most:,} cells, margins included, and this one has {cells:,}. "
                "Drop a variable, merge, or add a filter.",
                cells=layout.cells,
                most=MAX_CELLS,
            ),
            key="by",
        )
    return layout


def shown_places(layout: Layout, query: TableQuery) -> list[Array]:
    """For each axis, the places that the answer lists. `of` has no margin, and `only` narrows it."""
    places = [np.arange(size) for size in layout.shape]
    if query.of:
        axis = layout.axes[-1]
        places[-1] = np.flatnonzero(chosen_codes(axis.variable, axis.codes, query.only or axis.codes, "only"))
        if not len(places[-1]):
            raise QueryError(
                Message(
                    "only-missing",
                    "Records with no value for {variable} are not part of a percentage.",
                    variable=VariableName(query.of),
                ),
                key="only",
            )
    return places


def full_layout(survey: Survey, names: Sequence[str], measures: tuple[str, ...] = ()) -> Layout:
    """The cross-classification of these variables, with every category on its own."""
    variables = [survey.variables[name] for name in names]
    axes = tuple(Axis(v, v.codes, v.labels, np.arange(len(v.codes), dtype=np.int32)) for v in variables)
    return Layout(axes, measures=measures)


def numbered_cells(count: int) -> Layout:
    """For cells that are no variable's categories. They have one margin."""
    names = ("",) * count
    return Layout((Axis(Variable("", "category", ""), names, names, np.zeros(0, np.int32)),))


def resolve_conditions(
    survey: Survey, where: Sequence[Condition], key: str = "where"
) -> tuple[dict[str, Array], tuple[Condition, ...]]:
    keep: dict[str, Array] = {}
    for condition in where:
        variable = survey.variable(condition.variable, key, "measure" if condition.codes is None else "category")
        if condition.codes is not None:
            keep[variable.name] = keep.get(variable.name, True) & chosen_codes(
                variable, variable.codes, condition.codes, key
            )
            if not keep[variable.name].any():
                raise QueryError(
                    Message(
                        "conditions-conflict",
                        "The conditions on {variable} leave none of its categories.",
                        variable=VariableName(variable.name),
                    ),
                    key=key,
                )
    return keep, tuple(condition for condition in where if condition.codes is None)


def asked_periods(survey: Survey, names: Iterable[str], wanted: Array | None, crossed: bool) -> Array:
    """Those of the `wanted` periods in which all the variables were asked. With no wish at all, the latest."""
    variables = [survey.variables[name] for name in sorted(names) if name in survey.variables]
    asked = np.array([all(variable.asked_in(period.code) for variable in variables) for period in survey.periods])
    kept = asked if wanted is None else asked & wanted
    if not kept.any():
        when = [_ASKED_IN(variable=VariableName(v.name), periods=Listing(v.periods)) for v in variables if v.periods]
        raise QueryError((_NEVER_ASKED_TOGETHER if wanted is None else _NOT_ASKED_THEN)(when=Listing(when)))
    return kept if crossed or wanted is not None else np.arange(len(kept)) == np.flatnonzero(kept)[-1]


def chosen_codes(variable: Variable, codes: Sequence[str], wanted: Sequence[str], key: str) -> Array:
    position = {code: index for index, code in enumerate(codes)}
    chosen = np.zeros(len(codes), bool)
    for code in wanted:
        if code in position:
            chosen[position[code]] = True
        elif code in variable.codes and code != MISSING:
            raise QueryError(
                Message(
                    "category-not-kept",
                    "This query merges or filters out the category {category} of {variable}.",
                    category=CategoryCode(code, variable.name),
                    variable=VariableName(variable.name),
                ),
                key=key,
            )
        elif code != MISSING:
            labelled = [
                c for c, label in zip(variable.codes, variable.labels, strict=True) if label.lower() == code.lower()
            ]
            category = partial(CategoryCode, variable=variable.name)
            hint = _IS_A_LABEL(code=Quoted(labelled[0])) if labelled else nearest(code, codes, category)
            raise QueryError(
                Message(
                    "no-such-category",
                    "{variable} has no category {category}. {hint}",
                    variable=VariableName(variable.name),
                    category=Quoted(code[:100]),
                    hint=hint,
                ),
                key=key,
            )
    return chosen


def _axis(survey: Survey, query: TableQuery, name: str, keep: Array | None) -> Axis:
    key = "of" if name == query.of else "by" if name in query.by else "standardize"
    breaks = query.bands.get(name, [])
    variable = survey.variable(name, "bands" if breaks else key, "measure" if breaks else "category")
    codes, labels = variable.codes, variable.labels
    if breaks:
        codes, labels = band_codes(breaks, survey.language)
        if not variable.complete:
            codes, labels = (*codes, MISSING), (*labels, survey.language.say(MISSING_LABEL))
    kept = np.ones(len(codes), bool) if keep is None else keep.copy()
    if not variable.complete and (key != "by" or name in query.measures):
        kept[-1] = False

    merges = query.merge.get(name, {})
    becomes: list[str | None] = [None] * len(codes)
    for merged, parts in merges.items():
        for index in np.flatnonzero(chosen_codes(variable, codes, parts, f"merge.{name}")).tolist():
            if becomes[index] is not None:
                raise QueryError(
                    Message(
                        "merged-twice",
                        "The category {category} is in two merges.",
                        category=CategoryCode(codes[index], name),
                    ),
                    key=f"merge.{name}",
                )
            becomes[index] = merged
    places: dict[str, str] = {}
    for index, code in enumerate(codes):
        if becomes[index] is None and code in merges:
            raise QueryError(
                Message(
                    "merge-name-taken",
                    "{name} is already the code of another category; choose a new name.",
                    name=Quoted(code),
                ),
                key=f"merge.{name}",
            )
        if kept[index]:
            places.setdefault(becomes[index] or code, becomes[index] or labels[index])
    if not places:
        raise QueryError(
            Message(
                "no-categories-left", "The conditions leave {variable} with no categories.", variable=VariableName(name)
            ),
            key=key,
        )
    order = {code: place for place, code in enumerate(places)}
    group = [order[becomes[index] or code] if kept[index] else -1 for index, code in enumerate(codes)]
    return Axis(variable, tuple(places), tuple(places.values()), np.array(group, np.int32), tuple(breaks))
