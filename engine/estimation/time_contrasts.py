"""The coefficients of contrasts over periods, and their linking errors."""

import numpy as np

from engine.arrays import Array, divide
from engine.microdata.survey import Survey


def period_shares(survey: Survey, sets: Array) -> Array:
    """From (C, periods) sets: each period's years over those of its set."""
    years = sets * np.array([period.years for period in survey.periods])
    return np.nan_to_num(divide(years, years.sum(axis=1, keepdims=True)))


def slope_coefficients(time: Array) -> Array:
    """The least-squares slope is Σ c θ, with c = (t − t̄)/Σ(t − t̄)²."""
    centred = time - time.mean()
    return np.asarray(centred / (centred @ centred))


def bend_coefficients(time: Array) -> Array:
    """Those of the square's coefficient, in a least-squares parabola."""
    return np.asarray(np.linalg.pinv(np.vander(time - time.mean(), 3))[0])


def linking_variance(survey: Survey, measure: str, coefficients: Array) -> Array:
    """For (C, periods) coefficients that add up to zero: −Σ c_i c_j e_ij² over pairs, which is e² for a difference."""
    codes, squares = [period.code for period in survey.periods], np.zeros((len(survey.periods),) * 2)
    for one, other, error in survey.variables[measure].link_errors:
        squares[codes.index(one), codes.index(other)] = squares[codes.index(other), codes.index(one)] = error**2
    return np.asarray(np.maximum(-np.einsum("ci,ij,cj->c", coefficients, squares, coefficients) / 2, 0))
