"""Noise for a model's coefficients. A respondent's contribution to one is how far they move it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.disclosure.noise_scale import layer_sd
from engine.disclosure.noisy_cells import Cells
from engine.domain.formula import Formula
from engine.estimation.models.frame import Term
from engine.estimation.models.regression import Regression


@dataclass(frozen=True, eq=False)
class ModelNoise:
    error: Array  # (terms,)
    deviations: Array  # (terms, terms), as those of Estimates
    jitter: Array  # (terms,) the draws that blur the standard errors


def model_noise(formula: Formula, regression: Regression, domain: Cells) -> ModelNoise:
    """It is drawn for one standard form of the model, so that other bases or events draw none afresh."""
    query = formula.query
    to_standard, names = _standard_form(formula, regression.frame.terms)
    squares, largest = np.zeros(len(names)), np.zeros((len(names), 3))
    for block in regression.influence():
        moves = to_standard @ block
        squares += (moves**2).sum(axis=1)
        largest = -np.partition(-np.hstack([largest, np.abs(moves)]), 2, axis=1)[:, :3]
    layer = np.linalg.inv(to_standard) * layer_sd(squares, regression.estimates.n, largest)

    split = None
    if outcome := formula.axes.get(query.outcome):
        sides = outcome.group[outcome.group >= 0]
        split = (sides != sides[0]).tolist()
        layer = -layer if sides[0] else layer
    if query.predictors:
        model = query.family, query.outcome, split, sorted(query.predictors)
        draws = np.concatenate([domain.layers("coefficient", *model, name) for name in names])
        jitter = domain.layers("se", *model)
    else:  # this is the mean, and gets the mean's noise
        draws, jitter = domain.layers("mean", query.outcome), domain.layers("se", "mean", None, query.outcome)
    jitter = np.repeat(jitter, len(names))
    if query.predictors and query.where:  # or the ratios of standard errors would show that two filters agree
        jitter += [domain.draws.directions(1, *model, term.name).item() for term in regression.frame.terms]
    return ModelNoise(layer @ draws, np.sqrt(2) * layer, jitter)


def _standard_form(formula: Formula, terms: Sequence[Term]) -> tuple[Array, list[str]]:
    """The matrix that takes coefficients to those with each category's first as its base, and their names."""
    matrix, names = np.eye(len(terms)), [term.name for term in terms]
    for name, base in formula.query.reference.items():
        own = [index for index, term in enumerate(terms) if term.variable == name]
        if own and (terms[own[0]].place or 0) < formula.axes[name].codes.index(base):
            # The first category's term gives way to one for the base that was asked for.
            matrix[own, own[0]], matrix[0, own[0]], names[own[0]] = -1, 1, f"{name}={base}"
    return matrix, names
