"""The estimates of a whole table."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.domain.table import Table
from engine.estimation.df.domains import Domains
from engine.estimation.df.rules import degrees_of_freedom
from engine.estimation.df.thumb import adjusted_rule_of_thumb, units_in_play
from engine.estimation.estimates import Estimates, Undefined, first_cause, sum_of_squares
from engine.estimation.replicated import Replicated
from engine.microdata.survey import Survey

ROUNDING = 1e-11  # a standard error this small beside its estimate is no variation at all
# A total that never varies was fixed by design or calibration; in a small part of the sample it may be chance.
FIXED_FROM_DF, FIXED_FROM_N = 4, 30


def estimates_of(table: Table, found: Replicated, linearize: Callable[[], "sparse.csr_array"]) -> Estimates:
    """Give a replicated statistic its variance and df, and say why where it has none."""
    survey, query, layout, selection = table.survey, table.query, table.layout, table.selection
    design = survey.design
    value, deviations = found.value, design.deviations(found.changes)
    variance = sum_of_squares(deviations)
    n, in_psu = found.psu_n.sum(axis=1), found.psu_n[:, :-1] > 0
    domain = layout.bases() if query.of else np.arange(layout.cells)
    domains = Domains(survey, layout, selection, domain, n, in_psu, found.linear, deviations, linearize)
    df = degrees_of_freedom(query.df_method or design.df_method, domains)

    flat = np.sqrt(variance) <= ROUNDING * np.abs(value)
    if not found.linear:
        if query.of:
            flat &= (found.members > 0) & (found.members < n)
        flat |= in_one_psu(survey, found.psu_n)
    elif flat.any():
        spread = adjusted_rule_of_thumb(design, in_psu, n)
        flat &= (value == 0) | ((spread < design.traditional_df) & ((spread < FIXED_FROM_DF) | (n < FIXED_FROM_N)))
    undefined = first_cause(
        (n == 0, Undefined.EMPTY),
        (~(df >= 1), Undefined.NO_DF),
        (np.isnan(variance), Undefined.VANISHING_DENOMINATOR),
        (flat, Undefined.NO_VARIANCE),
    )
    return Estimates(value, deviations, variance, df, n, found.members, in_psu, undefined)


def in_one_psu(survey: Survey, psu_n: Array) -> Array:
    return np.asarray(units_in_play(survey.design, psu_n[:, :-1] > 0, psu_n.sum(axis=1)) < 2)
