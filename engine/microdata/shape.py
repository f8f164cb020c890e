"""The shape of a measure in the whole file, to two digits. Statuses may follow it, since it tells of no group."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array

SIGNED_FROM = 0.05  # of the weight, on each side of zero


@dataclass(frozen=True)
class Tail:
    skewness: float = 0.0  # over √n, it is what to expect of the skewness of an estimate
    unusual: float = 1.0  # the share of the weight whose value is not the usual one


@dataclass(frozen=True)
class Shape:
    mean_weight: float = 0.0
    mean: float = 0.0
    sd: float = 0.0
    of_mean: Tail = Tail()  # of w (y − mean); the usual value is the middle one
    of_total: Tail = Tail()  # of w y about zero, which is also what a domain's total takes from everyone outside it
    signed: bool = False


def shape_of(values: Array, weight: Array) -> Shape:
    present = ~np.isnan(values) & (weight > 0)
    values, weight = values[present], weight[present]
    if not values.any():
        return Shape()
    if values.min() == values.max():
        return Shape(of_total=Tail(_skewness(weight / weight.mean())))
    mean = np.average(values, weights=weight)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weight))

    def tail(centre: float, usual: float) -> Tail:
        skewness = _skewness(weight / weight.mean() * (values - centre) / sd)
        return Tail(skewness, _two_digits(np.average(values != usual, weights=weight)))

    of_mean, of_total = tail(mean, np.quantile(values, 0.5, method="lower")), tail(0, 0)
    signed = min(weight[values < 0].sum(), weight[values > 0].sum()) >= SIGNED_FROM * weight.sum()
    return Shape(_two_digits(weight.mean()), _two_digits(mean), _two_digits(sd), of_mean, of_total, bool(signed))


def _skewness(z: Array) -> float:
    return _two_digits(np.mean(z * z * z) / np.mean(z * z) ** 1.5)


def _two_digits(figure: float) -> float:
    return float(f"{figure:.2g}")
