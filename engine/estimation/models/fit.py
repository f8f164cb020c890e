"""Weighted least squares and pseudo-likelihood, in the full sample and in all replicates at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from engine.arrays import Array
from engine.estimation.models.frame import Frame
from engine.estimation.models.totals import full_sample_totals, replicate_weights, totals

SINGULAR = 1e-11
CONVERGED = 1e-7
MAX_ITERATIONS = 60
MAX_STEP = 4.0  # lest a poor start overshoot; a scaled coefficient that is larger already may double


class Unfit(Exception):
    """A model that has no trustworthy answer."""

    def __init__(self, cause: Literal["empty", "collinear", "separated", "replicate"], term: str = "") -> None:
        self.cause, self.term = cause, term


@dataclass(frozen=True, eq=False)
class Fit:
    """In the frame's scaled units."""

    coefficients: Array  # (terms,)
    changes: Array  # (terms, R)
    information: Array  # (terms, terms)
    logistic: bool

    def residuals(self, x: Array, y: Array) -> Array:
        linear = self.coefficients @ x
        return np.asarray(y - (expit(linear) if self.logistic else linear))


def _singular(matrices: Array, beside: float = 0.0) -> bool:
    """`beside` is the size of the sums that the matrices are differences of, and whose rounding error they bear."""
    if not np.isfinite(matrices).all():
        return True
    sizes = np.abs(np.linalg.eigvalsh(matrices))
    return bool((sizes.min(axis=-1) <= SINGULAR * np.maximum(sizes.max(axis=-1), beside)).any())


def _solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _check_collinearity(frame: Frame, information: Array) -> None:
    if _singular(information):
        size = next(size for size in range(1, frame.size + 1) if _singular(information[:size, :size]))
        raise Unfit("collinear", frame.terms[size - 1].name)


def fit_linear(frame: Frame) -> Fit:
    size = frame.size
    replicated = None if frame.survey.design.linearized else totals(frame, frame.products)
    sums = full_sample_totals(frame, frame.products) if replicated is None else replicated.value
    information = frame.square(sums[size:])
    _check_collinearity(frame, information)
    coefficients = _solve(information, sums[:size])
    if replicated is None:
        scores = totals(frame, lambda x, y: x * (y - coefficients @ x))
        return Fit(coefficients, np.linalg.solve(information, scores.shifts), information, False)
    # As for a ratio: b_r − b = (A + ΔA)⁻¹ (Δ(X'y) − ΔA b).
    moved = frame.square(replicated.shifts[size:].T)
    if _singular(information + moved, information[0, 0]):
        raise Unfit("replicate")
    changes = _solve(information + moved, replicated.shifts[:size].T - moved @ coefficients)
    return Fit(coefficients, changes.T, information, False)


def fit_logistic(frame: Frame) -> Fit:
    def full(rows: Array) -> Array:
        return frame.survey.weight[rows, None]

    start = np.zeros((1, frame.size))
    _check_collinearity(frame, _derivatives(frame, full, start)[1][0])
    if (found := _newton(frame, full, start)) is None:
        raise Unfit("separated")
    coefficients, information = found[0][0], found[1][0]
    design = frame.survey.design
    if design.linearized:
        scores = totals(frame, lambda x, y: x * (y - expit(coefficients @ x)))
        return Fit(coefficients, np.linalg.solve(information, scores.shifts), information, True)
    if (
        found := _newton(frame, replicate_weights(frame.survey), np.tile(coefficients, (design.replicates, 1)))
    ) is None:
        raise Unfit("replicate")
    return Fit(coefficients, (found[0] - coefficients).T, information, True)


def _derivatives(frame: Frame, weights: Callable[[Array], Array], coefficients: Array) -> tuple[Array, Array]:
    score, information = np.zeros_like(coefficients), np.zeros((len(coefficients), len(frame.pairs[0])))
    for rows, x, y in frame.blocks(len(coefficients)):
        weight, fitted = weights(rows).T, expit(coefficients @ x)
        score += (weight * (y - fitted)) @ x.T
        information += (weight * fitted * (1 - fitted)) @ frame.products(x).T
    return score, frame.square(information)


def _newton(frame: Frame, weights: Callable[[Array], Array], coefficients: Array) -> tuple[Array, Array] | None:
    """Under separation the likelihood levels off while the steps stay large, so it is the steps that must vanish."""
    for _ in range(MAX_ITERATIONS):
        score, information = _derivatives(frame, weights, coefficients)
        if _singular(information):
            return None
        step = _solve(information, score)
        length, size = (np.abs(array).max(axis=1, keepdims=True) for array in (step, coefficients))
        coefficients = coefficients + step / np.maximum(1, length / np.maximum(MAX_STEP, size))
        if (length < CONVERGED * np.maximum(1, size)).all():  # convergence is quadratic, so this step left far less
            return coefficients, information
    return None
