"""Comparing quantiles at which many records tie.

A small change in a share can move such a quantile a whole step, so its standard error says little. The shares are still
near normal. Each cell has a ladder: its values at shares that lie z standard errors from p. The confidence region of
two cells' z is an ellipse, and the interval of their difference is the range that it takes over that ellipse. For a
smooth distribution this is the usual t interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from engine.arrays import Array, chunks, divide
from engine.blocks import row_products
from engine.estimation.contrasts import Contrasts
from engine.estimation.estimates import Estimates, State, Undefined, first_cause, sum_of_squares
from engine.estimation.intervals import t_interval, t_quantile
from engine.estimation.rubin import pool

_STEPS = np.array([*np.arange(0.25, 5.1, 0.25), 6, 7, 8, 10, 13, 16, 20, 32, 64, 128, 640])
RUNGS = np.concatenate([-_STEPS[::-1], [0], _STEPS])
# A rung stands for all that lies nearer to it than to the next, so it is read at the far end of that stretch.
_OUTER = (_STEPS + np.append(_STEPS[1:], _STEPS[-1])) / 2
READ_AT = np.concatenate([-_OUTER[::-1], [0], _OUTER])
MOST_CORRELATED = 0.9  # a thinner ellipse would pass between the rungs
SE_LEVEL = 0.95  # a quantile's standard error is the width of this interval over 2t, whatever level is asked for


@dataclass(frozen=True, eq=False)
class Heaps(State):
    heaped: Array  # where many respondents tie at the quantile
    nearly_heaped: Array  # where the ties are no heap, yet hold over a standard error of the share
    settled: Array  # where the heap holds the whole 95% interval about p
    ladder: Array | None  # (C, L) for comparing heaped quantiles: the values at shares on either side of p
    guarded: Array  # (C, 2) limits that do not trust a small variance; NaN where out of reach

    def at(self, cells: Array) -> Self:
        ladder = None if self.ladder is None else self.ladder[cells]
        return type(self)(
            self.heaped[cells], self.nearly_heaped[cells], self.settled[cells], ladder, self.guarded[cells]
        )

    def rounded(self, to_unit: Callable[[Array, Callable[[Array], Array]], Array]) -> Self:
        """Outward from the middle rung."""
        guarded = np.where([True, False], to_unit(self.guarded, np.floor), to_unit(self.guarded, np.ceil))
        if self.ladder is None:
            return replace(self, guarded=guarded)
        down, nearest, up = (to_unit(self.ladder, way) for way in (np.floor, np.rint, np.ceil))
        return replace(self, ladder=np.select([RUNGS < 0, RUNGS > 0], [down, up], nearest), guarded=guarded)


def heaps_of(estimates: Estimates) -> Heaps:
    assert isinstance(estimates.state, Heaps)
    return estimates.state


def through_shares(
    first: Estimates, second: Estimates, difference: Estimates, ratio: Estimates, level: float
) -> Contrasts:
    """Give the ordinary `difference` and `ratio` of the two sides new limits and standard errors, and a p-value."""
    products = row_products(first.deviations, second.deviations)
    spread = np.sqrt(sum_of_squares(first.deviations) * sum_of_squares(second.deviations))
    correlation = np.clip(np.nan_to_num(divide(products, spread)), -MOST_CORRELATED, MOST_CORRELATED)
    radii = np.column_stack([t_quantile(difference.df, each) for each in (level, SE_LEVEL)])
    differences, ratios = np.empty((2, len(radii), 2, 2))  # by comparison, level, and limit
    to_zero, ladders = np.empty(len(radii)), (_open_ended(first), _open_ended(second))
    for part in chunks(len(radii), len(RUNGS) ** 2, 500_000):
        a, b, rho = ladders[0][part, :, None], ladders[1][part, None, :], correlation[part, None, None]
        distance = np.sqrt((RUNGS[:, None] ** 2 - 2 * rho * RUNGS[:, None] * RUNGS + RUNGS**2) / (1 - rho**2))
        with np.errstate(all="ignore"):
            gaps, quotients = a - b, np.where(b > 0, a / b, np.nan)
            crossed = ~(gaps * np.sign(difference.value[part, None, None]) > 0)
        to_zero[part] = np.where(crossed, distance, distance.max()).min(axis=(1, 2))
        for which in range(2):
            inside = distance < radii[part, which, None, None]
            differences[part, which], ratios[part, which] = _range(gaps, inside), _range(quotients, inside)

    def with_limits(ordinary: Estimates, limits: Array) -> Estimates:
        limits = np.where(np.isfinite(limits), limits, np.nan)
        undefined = first_cause(
            (ordinary.undefined == Undefined.NO_DF, Undefined.NO_DF),
            (np.isnan(ordinary.value), Undefined.VANISHING_DENOMINATOR),
            (np.isnan(limits.sum(axis=(1, 2))), Undefined.TOO_FAR_OUT),
        )
        se = np.diff(limits[:, 1])[:, 0] / (2 * radii[:, 1])
        return replace(ordinary, variance=se**2, undefined=undefined, limits=limits[:, 0], limits_level=level)

    p = 2 * special.stdtr(difference.df, -to_zero)
    return Contrasts(with_limits(difference, differences), with_limits(ratio, ratios), p)


def pool_quantiles(draws: Sequence[Estimates], imputed: bool) -> Estimates:
    """Rubin's rules lean on the standard error, so at a heap the limits and the ladder hold those of every draw."""
    if len(draws) == 1:
        return draws[0]
    pooled, heaped = pool(draws, imputed), np.any([heaps_of(draw).heaped for draw in draws], axis=0)
    guarded = np.mean([heaps_of(draw).guarded for draw in draws], axis=0)
    heaps = Heaps(np.asarray(heaped), np.zeros_like(heaped), np.zeros_like(heaped), None, guarded)
    if not heaped.any():
        return replace(pooled, limits_level=draws[0].limits_level, state=heaps)
    level, each = draws[0].limits_level, np.array([draw.limits for draw in draws])
    widest = np.column_stack([each[..., 0].min(axis=0), each[..., 1].max(axis=0)])
    limits = np.where(heaps.heaped[:, None], widest, t_interval(pooled.value, pooled.se, pooled.df, level))
    ladder = None
    if heaps_of(draws[0]).ladder is not None:
        rungs = np.array([heaps_of(draw).ladder for draw in draws])
        ladder = np.select([RUNGS < 0, RUNGS > 0], [rungs.min(axis=0), rungs.max(axis=0)], pooled.value[:, None])
    return replace(pooled, limits=limits, limits_level=level, state=replace(heaps, ladder=ladder))


def _open_ended(side: Estimates) -> Array:
    """Beyond the reach of the sample, a quantile could be anything."""
    ladder = heaps_of(side).ladder
    assert ladder is not None
    return np.where(np.isnan(ladder), np.where(RUNGS < 0, -np.inf, np.inf), ladder)


def _range(values: Array, inside: Array) -> Array:
    low, high = np.where(inside, values, np.inf), np.where(inside, values, -np.inf)
    return np.column_stack([low.min(axis=(1, 2)), high.max(axis=(1, 2))])
