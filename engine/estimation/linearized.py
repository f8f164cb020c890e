"""Record-level forms of a table's statistics, for the few results that sums by cell cannot give."""

import numpy as np
from scipy import sparse

from engine.arrays import Array, divide
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.errors import QueryError
from engine.estimation.statistics import Replicated
from engine.microdata.survey import Survey
from engine.query import TableQuery

MAX_ENTRIES = 16_000_000
CANCELS = 1e-10  # a difference of squares this small beside the squares is rounding error


def _values(column: Array, selection: Selection) -> Array:
    return column[selection.rows] if len(column) else np.ones(len(selection.rows))


def check_entries(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise QueryError("df_method: this query is too large for 'within-psu'. Use fewer variables, or add a filter.")


def influence(
    survey: Survey, query: TableQuery, layout: Layout, selection: Selection, found: Replicated
) -> "sparse.csr_array":
    """(cells, selected records): w (y − θ x) for a quotient, and w y for a total."""
    count = len(selection.rows)
    check_entries(count * 2 ** len(layout.axes) * (layout.interior[-1] if query.of else 1))

    def weighted(column: Array) -> "sparse.csr_array":
        values = survey.weight[selection.rows] * _values(column, selection)
        return layout.margin_sums() @ sparse.csr_array(
            (values, (selection.cell, np.arange(count))), (selection.cells, count)
        )

    if found.bottom is None:
        return weighted(found.top)
    theta, bottom = np.nan_to_num(found.value), weighted(found.bottom)
    if query.of:
        theta, bottom = theta / 100, bottom[layout.bases()]
    return weighted(found.top) - sparse.diags_array(theta) @ bottom


def simple_variance(
    survey: Survey, query: TableQuery, layout: Layout, selection: Selection, found: Replicated
) -> Array:
    """The variance under simple random sampling with replacement.

    A quotient takes the domain's sample size as given. A total does not, since the domain's size is part of it.
    """
    weight, y = survey.weight[selection.rows], _values(found.top, selection)

    def total(values: Array | float) -> Array:
        return layout.add_margins(np.bincount(selection.cell, weight * values, selection.cells).astype(float))

    n = found.psu_n.sum(axis=1)
    if query.of:
        return divide(found.value * (100 - found.value), n - 1)
    if found.bottom is None:
        spread = survey.weight.sum() * total(y**2) - found.value**2
        return divide(np.where(spread > CANCELS * found.value**2, spread, 0), survey.records - 1)
    x = _values(found.bottom, selection)
    overall = np.nan_to_num(found.value[-1])  # taken out first, lest a large mean swamp the squares
    y, theta = y - overall * x, found.value - overall
    residual = total(y**2) - 2 * theta * total(x * y) + theta**2 * total(x**2)
    return divide(np.maximum(residual, 0) * total(1.0), (n - 1) * total(x) ** 2)
