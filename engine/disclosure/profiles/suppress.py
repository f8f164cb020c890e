"""The `suppress` profile: exact figures, for the cells that follow from their pattern and pass the primary rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Array
from engine.disclosure.admission import admit_confidential, counted_variables, knowable_measures
from engine.disclosure.contributions import add_up, tally
from engine.disclosure.elimination import is_known
from engine.disclosure.model_cells import scores_give_counts, tells_of_withheld_cells
from engine.disclosure.pattern import Patterns
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Rule, first_rule, percent_rules, primary_rules
from engine.disclosure.profiles.protocol import ExactProfile
from engine.domain.formula import Formula
from engine.domain.layout import Layout
from engine.domain.periods import period_sets
from engine.domain.selection import Selection, select
from engine.domain.table import Table
from engine.errors import Refusal
from engine.estimation.estimates import Estimates
from engine.microdata.periods import PERIOD
from engine.microdata.series import single_period
from engine.microdata.survey import Survey, presence_name, with_presence
from engine.query import Query


@dataclass(frozen=True, eq=False)
class _Judged:
    rule: Array
    possible: Array  # how many of the pattern's cells within each cell are not impossible


class Suppress(ExactProfile):
    summary = "Figures for small groups are withheld, and so are any that would reveal them."
    notes = ()
    complementary = True

    def __init__(self, survey: Survey, policy: Policy, secret: bytes, wider: Self | None = None) -> None:
        super().__init__(with_presence(survey, policy.knowable_missing), policy, secret, wider)
        self.patterns: Patterns = Patterns(self.survey, policy, wider.patterns if wider else None)
        self._stored = survey
        self._periods: dict[str, Suppress] = {}

    def admit(self, query: Query, layout: Layout) -> None:
        survey, policy = self.survey, self.policy
        admit_confidential(survey, policy, query, layout)
        counted = [n for n in counted_variables(survey, policy, query, layout) if not (survey.periods and n == PERIOD)]
        sizes = [len(survey.variables[name].codes) if name in layout.variables else 2 for name in counted]
        if math.prod(size + 1 for size in sizes) > policy.max_cells:
            raise Refusal(
                f"Together these variables cross into more than {policy.max_cells:,} cells, even if filtered or "
                "merged. Leave one out, or use one with fewer categories."
            )

    def table_rules(self, table: Table, raw: Estimates) -> Array:
        layout = table.layout
        rule = self.rules(layout, table.selection)
        if not table.query.of:
            return rule
        possible = np.sum(self._by_period(layout, lambda own, cells: own._judge(cells, None).possible), axis=0)
        return percent_rules(rule, layout.bases(), raw, self.policy.min_n, whole=possible == possible[layout.bases()])

    def withholds_model(self, formula: Formula, selection: Selection) -> bool:
        model = self.survey, self.policy, formula, selection, self.rules
        # Rounded coefficients leave each score equation in error by far more than a small cell.
        return tells_of_withheld_cells(*model) or (not self.policy.rounding and scores_give_counts(*model))

    def rules(self, layout: Layout, selection: Selection) -> Array:
        """A cell that pools periods must pass in each. Otherwise it, less the others, would give the withheld one."""
        return first_rule(*self._by_period(layout, Suppress._rules))

    def _by_period(self, layout: Layout, judge: Callable[["Suppress", Layout], Array]) -> list[Array]:
        """Each period has the patterns that it would have alone, so adding another changes none of them."""
        if not self.survey.periods:
            return [judge(self, layout)]
        shape = [
            1 if axis.variable.name == PERIOD else size for axis, size in zip(layout.axes, layout.shape, strict=True)
        ]
        found = []
        for period, taken in zip(self.survey.periods, period_sets(layout).T, strict=True):
            if taken.any():
                own = self._of_period(period.code)
                judged = judge(own, _in_period(layout, self.survey, own.survey, period.code)).reshape(shape)
                found.append(np.broadcast_to(judged, layout.shape).ravel() * taken)
        return found

    def _of_period(self, code: str) -> "Suppress":
        if code not in self._periods:
            single = single_period(self._stored, code)
            assert single is not None
            self._periods[code] = Suppress(single, self.policy, self.secret, self.wider and self.wider._of_period(code))
        return self._periods[code]

    def _rules(self, layout: Layout) -> Array:
        """A cell must pass in the pattern of the counts and in that of each of its measures."""
        counts = self._judge(layout, None)
        rules = [counts.rule, *(self._judge(layout, measure).rule for measure in layout.measures)]
        if len(layout.measures) > 1 and not all(self.survey.variables[name].complete for name in layout.measures):
            selection = select(self.survey, layout)
            for measure in layout.measures:  # fewer respondents have all the measures than have each
                together = tally(self.survey, selection, measure).with_margins(layout.interior)
                rules.append(primary_rules(self.policy, together) * (counts.possible > 0))
        primary = [np.where(rule == Rule.COMPLEMENTARY, Rule.NONE, rule) for rule in rules]
        return first_rule(*primary, *rules)

    def _judge(self, layout: Layout, measure: str | None) -> _Judged:
        having = {
            presence_name(name): np.array([True, False])
            for name in knowable_measures(self.survey, self.policy, layout)
            if name != measure
        }
        layout = replace(layout, keep=layout.keep | having)
        pattern = self.patterns.of(layout.variables, measure)
        place = places(layout, layout.variables)
        source, cells = np.flatnonzero(place >= 0), math.prod(layout.interior)
        target = place[source]
        contributions = pattern.contributions.gather(source, target, cells).with_margins(layout.interior)
        fingerprints = layout.add_margins(add_up(pattern.fingerprints[source], target, cells))
        possible = layout.add_margins(np.bincount(target, ~pattern.impossible[source], cells))
        primary = primary_rules(self.policy, contributions) * (possible > 0)
        return _Judged(first_rule(primary, ~is_known(fingerprints) * Rule.COMPLEMENTARY), possible)


def _in_period(layout: Layout, series: Survey, single: Survey, code: str) -> Layout:
    """Without the variable `period`, and in that period's own codes."""

    def listed(name: str) -> Array:
        return series.variables[name].listed_in([code])

    axes = tuple(
        replace(axis, variable=single.variables[name], group=axis.group[listed(name)])
        for axis in layout.axes
        if (name := axis.variable.name) != PERIOD
    )
    return replace(
        layout, axes=axes, keep={name: kept[listed(name)] for name, kept in layout.keep.items() if name != PERIOD}
    )


def places(layout: Layout, names: Sequence[str]) -> Array:
    """For each cell of the full cross-classification of `names`, the layout's interior cell, or −1."""
    offsets = {name: np.where(keep, 0.0, np.nan) for name, keep in layout.keep.items()}
    for number, axis in enumerate(layout.axes):
        stride = math.prod(layout.interior[number + 1 :])
        offsets[axis.variable.name] = np.where(axis.group >= 0, axis.group * stride, np.nan)
    target = np.zeros(1)
    for name in names:
        target = np.add.outer(target, offsets[name]).ravel()
    return np.nan_to_num(target, nan=-1).astype(np.int64)
