"""The cells that a model's coefficients are made from."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Rule
from engine.domain.formula import Formula
from engine.domain.layout import MAX_CELLS, Layout
from engine.domain.selection import Selection, select
from engine.errors import QueryError
from engine.estimation.models.frame import terms_of
from engine.microdata.survey import Survey
from engine.query import ModelQuery, Query

Rules = Callable[[Layout, Selection], Array]
FEW_VALUES = 20


def category_sizes(survey: Survey, formula: Formula, selection: Selection) -> Array:
    """The respondents in the model's domain, then those in each of its categories."""
    sizes = [np.array([len(selection.rows)])]
    for name, axis in formula.axes.items():
        sizes.append(np.bincount(axis.group[survey.column(name)[selection.rows]]))
    return np.concatenate(sizes)


def _flags(survey: Survey, formula: Formula, selection: Selection) -> list[Array]:
    """The model's yes-or-no measures, which form cells as categories do."""
    pairs = {name: survey.two_values(name) for name in formula.domain.measures}
    return [survey.column(name)[selection.rows] == pair[1] for name, pair in pairs.items() if pair]


def flag_sizes(survey: Survey, formula: Formula, selection: Selection) -> Array:
    return np.array([np.bincount(flag, minlength=2) for flag in _flags(survey, formula, selection)], int).ravel()


def admit_crossing(query: Query, layout: Layout) -> None:
    if isinstance(query, ModelQuery) and layout.cells > MAX_CELLS:
        raise QueryError(f"predictors: their categories cross into more than {MAX_CELLS:,} cells. Leave one out.")


def tells_of_withheld_cells(
    survey: Survey, policy: Policy, formula: Formula, selection: Selection, rules: Rules
) -> bool:
    """A linear model is a function of the two-way tables of its categories, so those must be releasable."""
    terms, _ = terms_of(survey, formula, selection.rows)
    if len(selection.rows) - sum(term.present for term in terms) < policy.model_residual_df:
        return True
    for first, second in combinations(_flags(survey, formula, selection), 2):
        if np.bincount(2 * first + second, minlength=4).min() < policy.min_n:
            return True
    layout = formula.crossed
    rule = rules(layout, select(survey, layout))
    return bool((rule[layout.ways() <= 2] != Rule.NONE).any())


def scores_give_counts(survey: Survey, policy: Policy, formula: Formula, selection: Selection, rules: Rules) -> bool:
    """Whether a logistic model's score equations, Σ N_c p_c x_c = Σ y x, hold a count N_c that is withheld.

    The cells c are those of the predictors' full cross-classification. A measure with few values forms such cells too.
    One with many gives each record its own p, and then the equations are not linear in any count.
    """
    query = formula.query
    if query.family != "logistic":
        return False
    columns = [survey.column(name)[selection.rows] for name in query.predictors]
    levels = [np.unique(column, return_inverse=True) for column in columns]
    measured = [values for name, (values, _) in zip(query.predictors, levels, strict=True) if name not in formula.axes]
    if any(len(values) > FEW_VALUES for values in measured):
        return False
    if measured:
        _, sizes = np.unique([level for _, level in levels], axis=1, return_counts=True)
        if sizes.min() < policy.min_n:
            return True
    axes = tuple(axis for name, axis in formula.axes.items() if name != query.outcome)
    keep = {name: kept for name, kept in formula.domain.keep.items() if name not in query.predictors and not kept.all()}
    layout = Layout(axes, keep)
    return bool((rules(layout, select(survey, layout)) != Rule.NONE).any())
