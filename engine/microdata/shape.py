"""The shape of a measure in the whole file, to two digits. Statuses may follow it, since it tells of no group."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array

SIGNED_FROM = 0.05  # of the weight, on each side of zero


@dataclass(frozen=True)
class Shape:
    mean_weight: float = 0.0
    mean: float = 0.0
    sd: float = 0.0
    skewness: float = 0.0  # of w (y − mean); over √n, it is what to expect of the skewness of a mean
    signed: bool = False


def shape_of(values: Array, weight: Array) -> Shape:
    present = ~np.isnan(values)
    values, weight = values[present], weight[present]
    if not len(values) or values.min() == values.max():
        return Shape()
    mean = np.average(values, weights=weight)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weight))
    z = weight / weight.mean() * (values - mean) / sd
    skewness = np.mean(z * z * z) / np.mean(z * z) ** 1.5
    signed = min(weight[values < 0].sum(), weight[values > 0].sum()) >= SIGNED_FROM * weight.sum()
    return Shape(_two_digits(weight.mean()), _two_digits(mean), _two_digits(sd), _two_digits(skewness), bool(signed))


def _two_digits(figure: float) -> float:
    return float(f"{figure:.2g}")
