"""How much noise a cell needs to hide any one member. It depends on the members alone, not on the layout."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, compiled, divide
from engine.disclosure.contributions import keep_largest
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.microdata.survey import Survey


@dataclass(frozen=True, eq=False)
class Scaled:
    """A weighted count or mean in each cell, and the standard deviation of one layer of noise on its total."""

    value: Array
    sd: Array


def layer_sd(squares: Array, n: Array, top: Array) -> Array:
    """The larger of the root-mean-square contribution and half the mean of the top three."""
    return np.asarray(np.maximum(np.sqrt(np.maximum(squares, 0) / np.maximum(n, 1)), top[:, :3].mean(axis=1) / 2))


def member_sums(survey: Survey, layout: Layout, selection: Selection) -> tuple[Array, Array]:
    """Return each cell's sum of record keys, and its sum of squared weights."""
    keys, squares = np.zeros(selection.cells, np.uint64), np.zeros(selection.cells)
    _member_sums(selection.rows, selection.cell, survey.key, survey.weight, keys, squares)
    return layout.add_margins(keys), layout.add_margins(squares)


def residual_scale(survey: Survey, layout: Layout, selection: Selection, measure: str) -> Scaled:
    """A member moves a mean by weight × (value − mean), so that is their contribution to it."""
    rows, cell, weight, values = selection.rows, selection.cell, survey.weight, survey.column(measure)
    sums = np.zeros((selection.cells, 6))
    _moments(rows, cell, weight, values, sums)
    n, w, wy, ww, wwy, wwyy = layout.add_margins(sums).T
    mean = np.nan_to_num(divide(wy, w))
    within = layout.containing()
    spread = np.abs(mean[within] - mean[within[:, :1]]).max(axis=1)
    top = np.zeros((layout.cells, 3))
    _largest_residuals(rows, cell, weight, values, within, mean, spread, top)
    return Scaled(mean, layer_sd(wwyy - 2 * mean * wwy + mean**2 * ww, n, top))


@compiled
def _member_sums(rows: Array, cell: Array, key: Array, weight: Array, keys: Array, squares: Array) -> None:
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), np.uint32(cell[index])
        keys[place] += key[row]
        squares[place] += weight[row] ** 2


@compiled
def _moments(rows: Array, cell: Array, weight: Array, values: Array, sums: Array) -> None:
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), np.uint32(cell[index])
        w, wy = weight[row], weight[row] * values[row]
        sums[place, 0] += 1.0
        sums[place, 1] += w
        sums[place, 2] += wy
        sums[place, 3] += w * w
        sums[place, 4] += w * wy
        sums[place, 5] += wy * wy


@compiled
def _largest_residuals(
    rows: Array, cell: Array, weight: Array, values: Array, within: Array, mean: Array, spread: Array, top: Array
) -> None:
    """Few records can reach the top three of their cell or of a margin; `floor` lets the rest pass quickly."""
    floor, own = np.zeros(len(within)), mean[within[:, 0]]
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), np.uint32(cell[index])
        if weight[row] * (abs(values[row] - own[place]) + spread[place]) > floor[place]:
            floor[place] = np.inf
            for side in range(within.shape[1]):
                target = within[place, side]
                keep_largest(top, target, weight[row] * abs(values[row] - mean[target]))
                floor[place] = min(floor[place], top[target, 2])
