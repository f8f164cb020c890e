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
    total_skewness: float = 0.0  # of w y about zero, which does the same for the total of a domain
    signed: bool = False


def shape_of(values: Array, weight: Array) -> Shape:
    present = ~np.isnan(values)
    values, weight = values[present], weight[present]
    if not len(values) or values.min() == values.max():
        return Shape()
    mean = np.average(values, weights=weight)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weight))
    of_mean, of_total = (_skewness(weight / weight.mean() * (values - centre) / sd) for centre in (mean, 0))
    signed = min(weight[values < 0].sum(), weight[values > 0].sum()) >= SIGNED_FROM * weight.sum()
    return Shape(_two_digits(weight.mean()), _two_digits(mean), _two_digits(sd), of_mean, of_total, bool(signed))


def _skewness(z: Array) -> float:
    return _two_digits(np.mean(z * z * z) / np.mean(z * z) ** 1.5)


def _two_digits(figure: float) -> float:
    return float(f"{figure:.2g}")
