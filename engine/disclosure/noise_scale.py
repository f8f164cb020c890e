"""How much noise a cell needs to hide any one member. It depends on the members alone, not on the layout."""

import numpy as np

from engine.arrays import Array, compiled, divide
from engine.disclosure.contributions import keep_largest
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.microdata.survey import Survey


def layer_sd(squares: Array, n: Array, largest: Array) -> Array:
    """The larger of the root-mean-square contribution and half the mean of the three largest."""
    root_mean_square = np.sqrt(np.maximum(squares, 0) / np.maximum(n, 1))
    return np.asarray(np.maximum(root_mean_square, largest[:, :3].mean(axis=1) / 2))


def member_sums(survey: Survey, layout: Layout, selection: Selection) -> tuple[Array, Array]:
    """Return each cell's sum of record keys, and its sum of squared weights."""
    keys, squares = np.zeros(selection.cells, np.uint64), np.zeros(selection.cells)
    _member_sums(selection.rows, selection.cell, survey.key, survey.weight, keys, squares)
    return layout.add_margins(keys), layout.add_margins(squares)


def residual_scale(survey: Survey, layout: Layout, selection: Selection, values: Array) -> tuple[Array, Array]:
    """Return each cell's mean, and the standard deviation of one layer of noise on its total.

    A member moves a mean by weight × (value − mean), so that is their contribution to it.
    """
    rows, cell, weight = selection.rows, selection.cell, survey.weight
    sums = np.zeros((selection.cells, 6))
    _moments(rows, cell, weight, values, sums)
    n, w, wy, ww, wwy, wwyy = layout.add_margins(sums).T
    mean = np.nan_to_num(divide(wy, w))
    within = layout.containing()
    spread = np.abs(mean[within] - mean[within[:, :1]]).max(axis=1)
    largest = np.zeros((layout.cells, 3))
    _largest_residuals(rows, cell, weight, values, within, mean, spread, largest)
    squared_residuals = wwyy - 2 * mean * wwy + mean**2 * ww
    return mean, layer_sd(squared_residuals, n, largest)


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
    rows: Array, cell: Array, weight: Array, values: Array, within: Array, mean: Array, spread: Array, largest: Array
) -> None:
    """Few records can reach the three largest of their cell or of a margin; `floor` lets the rest pass quickly."""
    floor, own = np.zeros(len(within)), mean[within[:, 0]]
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), np.uint32(cell[index])
        if weight[row] * (abs(values[row] - own[place]) + spread[place]) > floor[place]:
            floor[place] = np.inf
            for side in range(within.shape[1]):
                target = within[place, side]
                keep_largest(largest, target, weight[row] * abs(values[row] - mean[target]))
                floor[place] = min(floor[place], largest[target, 2])
