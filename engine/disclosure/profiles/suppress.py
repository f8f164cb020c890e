"""The `suppress` profile: exact figures, for the cells that follow from their pattern and pass the primary rules."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.disclosure.admission import knowable_measures
from engine.disclosure.contributions import add_up, tally
from engine.disclosure.elimination import is_known
from engine.disclosure.pattern import Patterns
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Protected, Rule, first_rule, primary_rules
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.estimation.estimates import Estimates
from engine.microdata.survey import Survey, presence_name, with_presence
from engine.query import TableQuery


class Suppress:
    def __init__(self, survey: Survey, policy: Policy, secret: bytes) -> None:
        self.survey, self.policy = with_presence(survey, policy.knowable_missing), policy
        self.patterns = Patterns(self.survey, policy)

    def protect(self, query: TableQuery, layout: Layout, selection: Selection, estimates: Estimates) -> Protected:
        rule = self.rules(layout, selection)
        if query.of:
            bases = layout.bases()
            remainder = estimates.n - estimates.members
            possible = self._judge(layout, None)[1]
            small = (possible[bases] > possible) & (remainder < self.policy.min_n)
            rule = first_rule(rule, (rule[bases] != Rule.NONE) * Rule.BASE, small * Rule.SMALL_REMAINDER)
        return Protected(estimates, rule)

    def rules(self, layout: Layout, selection: Selection) -> Array:
        """A cell must pass in the pattern of the counts and in that of each of its measures."""
        counted, possible = self._judge(layout, None)
        rules = [counted, *(self._judge(layout, measure)[0] for measure in layout.measures)]
        if len(layout.measures) > 1 and not all(self.survey.variables[name].complete for name in layout.measures):
            for measure in layout.measures:  # fewer respondents have all the measures than have each
                together = tally(self.survey, selection, measure).with_margins(layout.interior)
                rules.append(primary_rules(self.policy, together) * (possible > 0))
        primary = [np.where(rule == Rule.COMPLEMENTARY, Rule.NONE, rule) for rule in rules]
        return first_rule(*primary, *rules)

    def _judge(self, layout: Layout, measure: str | None) -> tuple[Array, Array]:
        """Return each cell's rule, and how many of the pattern's cells within it are not impossible."""
        having = {
            presence_name(name): np.array([True, False])
            for name in knowable_measures(self.survey, self.policy, layout)
            if name != measure
        }
        layout = replace(layout, keep=layout.keep | having)
        pattern = self.patterns.of(layout.variables, measure)
        target = places(layout, layout.variables)
        source, cells = np.flatnonzero(target >= 0), math.prod(layout.interior)
        contributions = pattern.contributions.gather(source, target[source], cells).with_margins(layout.interior)
        facts = np.column_stack([pattern.fingerprints, ~pattern.impossible])[source]
        facts = layout.add_margins(add_up(facts, target[source], cells))
        primary = primary_rules(self.policy, contributions) * (facts[:, 2] > 0)
        return first_rule(primary, ~is_known(facts[:, :2]) * Rule.COMPLEMENTARY), facts[:, 2]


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
