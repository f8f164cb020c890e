"""Binary numbers as their authors wrote them."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array


def widen(values: Array) -> Array:
    """Turn what was stored in single precision into the shortest decimal that is stored so: 1.1, not 1.100000023."""
    result = values.copy()
    left = np.flatnonzero((values != np.rint(values)) & (np.abs(values) > 1e-13))
    exponent = np.floor(np.log10(np.abs(values[left])))
    for digits in (6, 7, 8, 9):
        scale = 10.0 ** (digits - 1 - exponent)
        rounded = np.rint(values[left] * scale) / scale
        same = rounded.astype(np.float32) == values[left]
        result[left[same]] = rounded[same]
        left, exponent = left[~same], exponent[~same]
    return result


def as_stored(limits: Sequence[float], values: Array) -> Array:
    """Round a manifest's numbers as `values` were rounded, so that a single-precision 0.7 is not below 0.7."""
    exact = np.array(limits, float)
    with np.errstate(over="ignore"):
        if not np.array_equal(values.astype(np.float32), values, equal_nan=True):
            return exact
        return np.where(exact == np.rint(exact), exact, exact.astype(np.float32))


def digits(value: float) -> str:
    """A whole number is written in full however long it is, since it may be an identifier."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e30 else repr(float(value))
