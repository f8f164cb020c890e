"""How common each category is in the whole file, as far as the public can ask for it."""

import numpy as np

from engine.arrays import Array, divide
from engine.disclosure.primary import Rule
from engine.disclosure.profiles.protocol import Profile
from engine.domain.formula import Formula
from engine.domain.layout import Axis, Layout
from engine.domain.periods import covered, for_estimating, period_sets
from engine.memo import Memo
from engine.microdata.periods import PERIOD
from engine.microdata.survey import Survey
from engine.query import TableQuery
from engine.release.protected_table import protect_table

KEPT_SHARES = 200_000


class FileShares:
    """Statuses follow these. They come from a protected table, so a status tells nothing that the table would not."""

    def __init__(self) -> None:
        self._shares: Memo[Array] = Memo(KEPT_SHARES, lambda shares: 20 + len(shares))

    def of(self, survey: Survey, profile: Profile, layout: Layout) -> Array:
        """For each cell, the share of its category on the last axis; NaN where that is withheld or of no use.

        In a series it is the share in the cell's own periods, so that another period changes no status.
        """
        axis = layout.axes[-1]
        place = np.arange(layout.cells) % layout.shape[-1]
        if profile.policy.reliability == "none" or (survey.periods and axis.variable.name == PERIOD):
            return np.full(layout.cells, np.nan)
        if not survey.periods:
            return np.asarray(self._one_way(survey, profile, axis, {})[place])
        numbers, sets = np.arange(len(survey.periods)), period_sets(layout)
        total, years = np.zeros(layout.cells), np.zeros(layout.cells)
        for number in numbers[covered(layout)]:
            shares, taken = self._one_way(survey, profile, axis, {PERIOD: numbers == number}), sets[:, number]
            total[taken] += survey.periods[number].years * shares[place[taken]]
            years[taken] += survey.periods[number].years
        return divide(total, years)

    def of_event(self, survey: Survey, profile: Profile, formula: Formula) -> float:
        """The share of a logistic model's event. A measure's is its mean, which is part of its shape."""
        outcome = formula.query.outcome
        if outcome not in formula.axes:
            shape = survey.shape(outcome)
            return shape.mean if shape.mean < 0.9 else 1 - shape.of_mean.unusual  # two digits of the rarer side
        return float(self.of(survey, profile, formula.by(formula.axes[outcome]))[1])

    def _one_way(self, survey: Survey, profile: Profile, axis: Axis, keep: dict[str, Array]) -> Array:
        layout = Layout((axis,), keep)

        def released() -> Array:
            query = TableQuery(statistic="percent", of=axis.variable.name, df_method="traditional")
            protected = protect_table(for_estimating(survey, layout), profile, query, layout).protected
            return np.where(protected.rule == Rule.NONE, protected.estimates.value / 100, np.nan)

        return self._shares.get((profile, layout.identity), released)
