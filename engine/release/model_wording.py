"""A model's title and notes. They are made from the query and the codebook, never from records."""

from collections.abc import Mapping

from engine.domain.formula import Formula
from engine.errors import listing
from engine.microdata.periods import PERIOD
from engine.microdata.survey import Survey
from engine.release.period_wording import period_clause, period_notes
from engine.release.wording import filter_notes, label_of, variable_notes, where_clause


def model_title(survey: Survey, formula: Formula) -> str:
    query = formula.query
    outcome = label_of(survey, query.outcome)
    if query.outcome in formula.axes:
        outcome += f" ({formula.axes[query.outcome].labels[1]})"
    on = (
        listing([" × ".join(label_of(survey, name) for name in effect) for effect in formula.query.effects])
        or "a constant"
    )
    when = period_clause(survey, formula.domain, PERIOD in query.predictors)
    return f"{query.family.capitalize()} regression of {outcome} on {on}{where_clause(survey, query.where)}{when}"


def model_notes(survey: Survey, formula: Formula, bases: Mapping[str, str]) -> list[str]:
    query, axes = formula.query, formula.axes
    notes = variable_notes(survey, [query.outcome, *query.predictors], sorted(query.variables))
    notes += filter_notes(survey, query.where) + period_notes(survey, query, formula.domain, additive=False)
    if PERIOD in query.predictors and survey.variables[query.outcome].link_errors:
        notes.append(
            "The standard errors leave out the error in linking the periods' scales. A table's comparisons have it."
        )
    if named := [f"{axes[n].labels[axes[n].codes.index(code)]} for {label_of(survey, n)}" for n, code in bases.items()]:
        notes.append(f"Each category is set against a base: {listing(named)}.")
    if query.interactions:
        notes.append(
            "Where two predictors interact, the terms and test of each alone hold with the other at its base or zero."
        )
    if query.family == "logistic":
        notes.append("Coefficients are on the scale of log odds.")
    if query.predict:
        kind = "percentage" if query.family == "logistic" else "mean"
        notes.append(
            f"An adjusted {kind} is the model's average prediction if everyone were in that category of "
            f"{label_of(survey, query.predict)}, with their other predictors as they are."
            + (" Its interval is Korn and Graubard's." if query.family == "logistic" else "")
        )
    return notes
