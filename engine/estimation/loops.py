"""The compiled loops that add up weighted values by cell. An empty column stands for ones."""

import numpy as np

from engine.arrays import Array, compiled
from engine.estimation.vectors import WIDTH, add_scaled, fetch

AHEAD = 16  # records between asking for a row and using it


@compiled
def add_by_psu(
    rows: Array, cell: Array, weight: Array, psu: Array, numerator: Array, denominator: Array, psu_n: Array, sums: Array
) -> None:
    for index in range(len(rows)):
        row, place = np.uint32(rows[index]), np.uint32(cell[index])
        unit = np.uint32(psu[row])
        psu_n[place, unit] += 1
        sums[place, 0, unit] += weight[row] * (numerator[row] if len(numerator) else 1.0)
        sums[place, 1, unit] += weight[row] * (denominator[row] if len(denominator) else 1.0)


@compiled
def count_by_psu(rows: Array, cell: Array, psu: Array, psu_n: Array) -> None:
    for index in range(len(rows)):
        psu_n[np.uint32(cell[index]), np.uint32(psu[np.uint32(rows[index])])] += 1


@compiled
def add_by_replicate(
    rows: Array, cell: Array, weight: Array, numerator: Array, denominator: Array, matrix: Array, sums: Array
) -> None:
    """`sums` is (cells, sides, more than R): the replicates' totals, then the full sample's.

    Even a small table's sums outgrow the nearest cache. So a cell's records wait until there are four, and are added
    together.
    """
    count, (cells, sides, width) = matrix.shape[1], sums.shape
    whole, scattered = count - count % WIDTH, len(rows) > 0 and rows[-1] - rows[0] > 2 * len(rows)
    waiting, queue = np.zeros(cells, np.uint8), np.empty((cells, 4), np.uint32)
    for index in range(len(rows)):
        c, ahead = np.uint32(cell[index]), np.int64(rows[np.uint64(min(index + AHEAD, len(rows) - 1))])
        for line in range(count * matrix.itemsize // 64 + 1):
            fetch(matrix, ahead * count + line * (64 // matrix.itemsize))
        if scattered:
            fetch(weight, ahead)
            fetch(numerator, ahead)
        held = waiting[c]
        queue[c, held], waiting[c] = rows[index], (held + 1) & 3
        if held < 3:
            continue
        i, j, k, m = queue[c, 0], queue[c, 1], queue[c, 2], queue[c, 3]
        starts = np.int64(i) * count, np.int64(j) * count, np.int64(k) * count, np.int64(m) * count
        y = (numerator[i], numerator[j], numerator[k], numerator[m]) if len(numerator) else (1.0, 1.0, 1.0, 1.0)
        x = (
            (denominator[i], denominator[j], denominator[k], denominator[m])
            if len(denominator)
            else (1.0, 1.0, 1.0, 1.0)
        )
        above, below = np.int64(c) * sides * width, (np.int64(c) * sides + 1) * width
        if sides == 1:
            for r in range(0, whole, WIDTH):
                add_scaled(sums, (above,), matrix, starts, r, (y,))
        elif len(denominator):
            for r in range(0, whole, WIDTH):
                add_scaled(sums, (above, below), matrix, starts, r, (y, x))
        else:
            for r in range(0, whole, WIDTH):
                add_scaled(sums, (above, below), matrix, starts, r, (y, None))
        for side in range(sides):
            z, full = x if side else y, sums[c, side, np.uint32(count)]
            sums[c, side, np.uint32(count)] = (
                full + weight[i] * z[0] + weight[j] * z[1] + weight[k] * z[2] + weight[m] * z[3]
            )
            for r in range(whole, count):
                total = sums[c, side, r] + matrix[i, r] * z[0] + matrix[j, r] * z[1]
                sums[c, side, r] = total + matrix[k, r] * z[2] + matrix[m, r] * z[3]

    for place in range(cells):
        for row in queue[place, : waiting[place]]:
            for side in range(sides):
                column = denominator if side else numerator
                value = column[row] if len(column) else 1.0
                sums[place, side, count] += weight[row] * value
                for r in range(count):
                    sums[place, side, r] += matrix[row, r] * value
