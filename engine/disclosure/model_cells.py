"""The cells that a model's coefficients are made from."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.disclosure.primary import Rule
from engine.domain.formula import Formula
from engine.domain.layout import Layout
from engine.domain.selection import Selection, select
from engine.microdata.survey import Survey


def category_sizes(survey: Survey, formula: Formula, selection: Selection) -> Array:
    """The respondents in the model's domain, then those in each of its categories."""
    sizes = [np.array([len(selection.rows)])]
    for name, axis in formula.axes.items():
        sizes.append(np.bincount(axis.group[survey.column(name)[selection.rows]]))
    return np.concatenate(sizes)


def has_withheld_two_way_cell(
    survey: Survey, formula: Formula, selection: Selection, min_n: int, rules: Callable[[Layout, Selection], Array]
) -> bool:
    """A linear model is a function of the two-way tables of its categories, so those must be releasable."""
    pairs = {name: survey.two_values(name) for name in formula.domain.measures}
    flags = [survey.column(name)[selection.rows] == pair[1] for name, pair in pairs.items() if pair]
    for first, second in combinations(flags, 2):  # yes-or-no measures cross into cells as categories do
        if np.bincount(2 * first + second, minlength=4).min() < min_n:
            return True
    layout = formula.crossed
    rule = rules(layout, select(survey, layout))
    return bool((rule[layout.ways() <= 2] != Rule.NONE).any())
