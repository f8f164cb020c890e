"""What titles and notes say of periods."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from engine.domain.layout import Layout
from engine.domain.periods import covered, period_sets
from engine.errors import listing
from engine.microdata.periods import PERIOD
from engine.microdata.survey import Survey
from engine.query import Query, TableQuery
from engine.release.wording import label_of


def period_clause(survey: Survey, layout: Layout, crossed: bool) -> str:
    """The end of a title. `crossed` is whether the periods are set side by side."""
    if not survey.periods:
        return ""
    places = np.flatnonzero(covered(layout))
    labels = [survey.periods[place].label for place in places]
    unbroken = len(labels) > 2 and places[-1] - places[0] < len(places)
    which = f"{labels[0]} to {labels[-1]}" if unbroken else listing(labels)
    return f", {which}" + (" pooled" if len(labels) > 1 and not crossed else "")


def period_notes(survey: Survey, query: Query, layout: Layout, additive: bool) -> list[str]:
    if not survey.periods:
        return []
    taken, notes = covered(layout), []
    labels = [period.label for period in compress(survey.periods, taken)]
    if PERIOD not in query.variables:
        notes.append(f"Figures are for {labels[0]}, the latest period in which all of this was asked.")
    standard = query.standardize if isinstance(query, TableQuery) else None
    if standard and standard.variable == PERIOD:
        notes.append(f"Figures average {listing(labels)} with the standard population's weights.")
    elif (period_sets(layout).sum(axis=1) > 1).any():
        notes.append(
            f"A figure that pools periods, among {listing(labels)}, weights each by its length in years."
            + " A pooled count or total is a yearly average." * additive
        )
    for name in sorted(query.variables) if PERIOD in query.variables else ():
        if unasked := [period.label for period in survey.periods if not survey.variables[name].asked_in(period.code)]:
            notes.append(f"The survey did not ask about {label_of(survey, name)} in {listing(unasked, 'or')}.")
    return notes + _break_notes(survey, np.flatnonzero(taken).tolist())


def _break_notes(survey: Survey, places: Sequence[int]) -> list[str]:
    return [
        f"Warning: there is a break in the series before {period.label}, and earlier periods may not be comparable. "
        f"{period.break_before.rstrip('.')}."
        for period in survey.periods[places[0] + 1 : places[-1] + 1]
        if period.break_before
    ]
