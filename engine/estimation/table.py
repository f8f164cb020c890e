"""The estimates of a whole table."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.estimation.df.domains import Domains
from engine.estimation.df.rules import degrees_of_freedom
from engine.estimation.df.thumb import adjusted_rule_of_thumb
from engine.estimation.estimates import Estimates, Fault, first_fault, sum_of_squares
from engine.estimation.intervals import korn_graubard, t_interval
from engine.estimation.linearized import influence, simple_variance
from engine.estimation.plausible import pool
from engine.estimation.quantile import Distribution
from engine.estimation.statistics import STATISTICS, Replicated
from engine.microdata.survey import Survey
from engine.query import TableQuery

ROUNDING = 1e-11  # a standard error this small beside its estimate is no variation at all
# A total that never varies was fixed by design or calibration; in a small part of the sample it may be chance.
FIXED_FROM_DF, FIXED_FROM_N = 4, 30


def estimate_table(survey: Survey, query: TableQuery, layout: Layout, selection: Selection) -> Estimates:
    """Any statistic but a quantile, which takes `estimate_shares` and then `Distribution.woodruff`."""
    draws, table = [], (survey, query, layout, selection)
    for draw in range(survey.draws(layout.measures)):
        found = STATISTICS[query.statistic](survey, layout, selection, draw)
        estimates = _estimates(*table, found, partial(influence, *table, found))
        if "deff" in query.include:
            estimates = replace(estimates, simple_variance=simple_variance(*table, found))
        draws.append(estimates)
    return pool(draws)


def estimate_shares(
    survey: Survey, query: TableQuery, layout: Layout, selection: Selection
) -> Iterator[tuple[Distribution, Estimates]]:
    """For each plausible value, the share of each cell at or below its quantile."""
    for draw in range(survey.draws(layout.measures)):
        distribution = Distribution(survey, query, layout, selection, draw)
        found = distribution.shares()
        yield distribution, _estimates(survey, query, layout, selection, found, partial(distribution.influence, found))


def _estimates(
    survey: Survey,
    query: TableQuery,
    layout: Layout,
    selection: Selection,
    found: Replicated,
    linearize: Callable[[], "sparse.csr_array"],
) -> Estimates:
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
    fault = first_fault(
        (n == 0, Fault.EMPTY),
        (~(df >= 1), Fault.NO_DF),
        (np.isnan(variance), Fault.VANISHING_DENOMINATOR),
        (flat, Fault.NO_VARIANCE),
    )
    return Estimates(value, deviations, variance, df, n, found.members, in_psu, fault)


def in_one_psu(survey: Survey, psu_n: Array) -> Array:
    return np.asarray((psu_n if survey.design.structure == "unknown" else psu_n > 0).sum(axis=1) < 2)


def confidence_intervals(statistic: str, estimates: Estimates, confidence: float) -> Array:
    value, df = estimates.value, estimates.df
    if estimates.limits is not None:
        return estimates.limits
    if statistic == "percent":
        return 100 * korn_graubard(value / 100, estimates.variance / 100**2, estimates.n, df, confidence)
    limits = t_interval(value, estimates.se, df, confidence)
    return np.maximum(limits, 0) if statistic == "count" else limits
