"""Figures made from other cells: standardized averages, differences and ratios."""

from dataclasses import replace

import numpy as np
from scipy import special

from engine.arrays import Array, divide
from engine.design.scheme import Design
from engine.estimation.df.thumb import adjusted_rule_of_thumb, units_in_play
from engine.estimation.estimates import Estimates, Undefined, first_cause, sum_of_squares
from engine.estimation.plausible import pooled_df
from engine.query import Adjustment, DfMethod

CANCELS = 1e-9  # a contrast's standard error this small beside those of its cells is rounding error


def welch_df(variances: Array, df: Array) -> Array:
    """Welch (1947): (Σ V)² / Σ (V²/df), along the first axis. NaN where no part varies."""
    return divide(variances.sum(axis=0) ** 2, (variances**2 / np.maximum(df, 1)).sum(axis=0)).round(9)


def standardize(design: Design, estimates: Estimates, population: Array) -> Estimates:
    """Average over the table's first axis with these weights. The df are its margin's, up to Welch's for the parts."""
    shares, parts = population / population.sum(), len(population)

    def split(array: Array) -> Array:
        return array.reshape(parts + 1, -1, *array.shape[1:])[:-1]

    whole = estimates.at(np.arange(len(estimates.n)).reshape(parts + 1, -1)[-1])
    deviations = np.tensordot(shares, split(estimates.deviations), 1)
    noise = None if estimates.noise is None else shares**2 @ split(estimates.noise)
    values, variance = split(estimates.value), sum_of_squares(deviations) + (0 if noise is None else noise)
    value = np.clip(shares @ values, values.min(axis=0), values.max(axis=0))  # so that all of 100 percent is 100
    # A part that lies in one PSU has a variance which linearization and Fay's method would take for zero.
    units = units_in_play(design, estimates.in_psu, estimates.n)
    confined = split((units < 2) & (estimates.undefined != Undefined.NONE))
    undefined = first_cause(
        (whole.undefined != Undefined.NONE, whole.undefined),
        ((split(estimates.undefined) == Undefined.EMPTY).any(axis=0), Undefined.EMPTY_PART),
        (np.asarray(confined.any(axis=0)), Undefined.NO_DF),
        (np.isnan(variance), Undefined.VANISHING_DENOMINATOR),
        ((variance <= CANCELS**2 * whole.variance) & (whole.variance > 0), Undefined.NO_VARIANCE),
    )
    own_variances, skewness = shares[:, None] ** 2 * split(estimates.variance), None
    if estimates.skewness is not None:  # third moments add up as variances do
        third_moment = (split(estimates.skewness) * own_variances**1.5).sum(axis=0)
        skewness = np.nan_to_num(divide(third_moment, own_variances.sum(axis=0) ** 1.5))
    return replace(
        whole,
        value=value,
        deviations=deviations,
        variance=variance,
        df=np.fmin(whole.df, welch_df(own_variances, split(estimates.df))),
        undefined=undefined,
        noise=noise,
        skewness=skewness,
        fixed=np.asarray(split(np.broadcast_to(estimates.fixed, len(estimates.n))).all(axis=0)),
    )


def contrast(
    design: Design,
    method: DfMethod,
    first: Estimates,
    second: Estimates,
    n: Array,
    most_df: Array | float = np.inf,
    percents: bool = False,
) -> tuple[Estimates, Estimates]:
    """Return the difference and, by the delta method, the ratio. `n` is the size of the union of the domains."""
    in_psu, fixed = first.in_psu | second.in_psu, np.logical_and(first.fixed, second.fixed)
    unseen = np.array([_unseen_variance(first), _unseen_variance(second)]) * (percents & (first.value != second.value))
    union_df = np.minimum(adjusted_rule_of_thumb(design, in_psu, n), most_df)
    union_df = np.where(fixed | (method == "traditional"), design.traditional_df, union_df)

    def combined(value: Array, a: Array, b: Array) -> Estimates:
        deviations = a[:, None] * first.deviations + b[:, None] * second.deviations
        noise = 0 if first.noise is None or second.noise is None else a**2 * first.noise + b**2 * second.noise
        variance = sum_of_squares(deviations) + noise + a**2 * unseen[0] + b**2 * unseen[1]
        own_variances = np.array([a**2 * (first.variance + unseen[0]), b**2 * (second.variance + unseen[1])])
        flat = variance <= CANCELS**2 * own_variances.sum(axis=0)
        df = union_df if method in ("adjusted", "traditional") else np.maximum(union_df, 1)
        if first.draws > 1 and method in ("adjusted", "traditional"):  # the other rules have this from the cells' df
            df = pooled_df(df, variance, deviations[:, -first.draws :])
        if method != "traditional":
            df = np.fmin(df, welch_df(own_variances, np.array([first.df, second.df])))
        undefined = first_cause(
            (np.isnan(value), Undefined.VANISHING_DENOMINATOR),
            (~(df >= 1), Undefined.NO_DF),
            (flat & ~fixed, Undefined.NO_VARIANCE),
        )
        return Estimates(value, deviations, variance, df, n, n, in_psu, undefined)

    ones, ratio = np.ones(len(n)), divide(first.value, second.value)
    return combined(first.value - second.value, ones, -ones), combined(
        ratio, divide(1, second.value), divide(-ratio, second.value)
    )


def _unseen_variance(side: Estimates) -> Array:
    """No replicate moves 0 or 100 percent, yet it is not known. It takes the variance that its 95% limit implies."""
    at_bound = np.isin(side.value, (0, 100)) & np.logical_not(side.fixed) & (side.n > 0)
    reach = 100 * (1 - 0.025 ** divide(1, side.n))  # Clopper and Pearson's limit for no events
    return np.where(at_bound, (reach / special.ndtri(0.975)) ** 2, 0)


def p_values(estimates: Estimates) -> Array:
    """Two-sided, against zero."""
    t = np.where(
        estimates.variance == 0, np.where(estimates.value == 0, 0, np.inf), divide(estimates.value, estimates.se)
    )
    return np.asarray(2 * special.stdtr(estimates.df, -np.abs(t)))


def adjust_p_values(p: Array, adjustment: Adjustment) -> Array:
    """The i-th least of m, times m − i + 1 (Holm 1979) or m/i (Benjamini and Hochberg 1995), kept rising."""
    order, count = np.argsort(p, kind="stable"), len(p)
    ranked = p[order]
    if adjustment == "holm":
        ranked = np.maximum.accumulate(ranked * np.arange(count, 0, -1))
    elif adjustment == "bh":
        ranked = np.minimum.accumulate((ranked * count / np.arange(1, count + 1))[::-1])[::-1]
    return np.asarray(np.minimum(ranked, 1)[np.argsort(order)])
