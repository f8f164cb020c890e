"""The interval that allows for a skewed measure."""

import numpy as np

from engine.arrays import Array, divide
from engine.domain.table import Table
from engine.estimation.estimates import Estimates
from engine.estimation.intervals import t_quantile
from engine.estimation.moments import linearized_moments
from engine.estimation.replicated import Replicated

WIDEST_AT = 0.5  # of the skewness; beyond it, Hall's limits grow no wider
SYMMETRIC = 1e-7  # under this skewness, Hall's formula is lost in rounding and equals the t quantile


def skewness(table: Table, replicated: Replicated) -> Array:
    """g = Σz³ / (Σz²)^1.5, which lies between −1 and 1."""
    squares, cubes = linearized_moments(table, replicated)
    return np.asarray(np.clip(np.nan_to_num(divide(cubes, squares**1.5)), -1, 1))


def hall_quantile(q: Array, g: Array) -> Array:
    """Hall (1992): the studentized estimate's quantile is (3/g)(∛(1 + g(q − g/6)) − 1) where the t quantile is q."""
    return np.where(np.abs(g) < SYMMETRIC, q, divide(3, g) * (np.cbrt(1 + g * (q - g / 6)) - 1))


def skew_interval(estimates: Estimates, confidence: float, additive: bool) -> Array:
    """Hall's limits for a total. A mean or ratio keeps the wider of his and the t limit on each side."""
    assert estimates.skewness is not None
    q = t_quantile(estimates.df, confidence)[:, None] * np.array([1, -1])
    corrected = hall_quantile(q, estimates.skewness[:, None])
    if not additive:
        corrected = np.where(np.abs(corrected) > np.abs(q), corrected, q)
    return np.asarray(estimates.value[:, None] - estimates.se[:, None] * corrected)
