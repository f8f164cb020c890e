"""Rules from the strata's shares of the variance. Equation numbers are those of Jang and Eltinge (2009)."""

import numpy as np

from engine.arrays import Array, divide
from engine.design.scheme import Design
from engine.estimation.df.domains import Domains
from engine.estimation.df.thumb import adjusted_rule_of_thumb, strata_in_play
from engine.estimation.df.unclustered import element_satterthwaite


def stratum_df(design: Design) -> Array:
    return np.ones(design.strata) if design.paired else design.psus_per_stratum - 1.0


def stratum_variances(design: Design, deviations: Array) -> Array:
    """Split (C, K) deviations into (C, H) variances."""
    if design.factors is None:
        return design.by_stratum(deviations**2)
    moves = design.factors - 1
    if design.method != "brr":  # a jackknife replicate belongs to the stratum that it moves most
        owner = design.by_stratum(np.abs(moves).T).argmax(axis=1)
        return np.asarray(deviations**2 @ (owner[:, None] == np.arange(design.strata)))
    # Under BRR each stratum has its own direction among the replicates, which its PSUs follow or oppose.
    moves = design.deviations(moves)
    strongest = np.lexsort((-np.linalg.norm(moves, axis=1), design.stratum))[
        np.cumsum(design.psus_per_stratum) - design.psus_per_stratum
    ]
    side = np.sign(np.einsum("pk,pk->p", moves, moves[strongest[design.stratum]]))
    directions = design.by_stratum((moves * side[:, None]).T)
    return np.asarray((deviations @ np.nan_to_num(divide(directions, np.linalg.norm(directions, axis=0)))) ** 2)


def satterthwaite_df(variances: Array, df: Array) -> Array:
    """(1.3), from (..., H) stratum variances with `df` degrees of freedom each."""
    return divide(variances.sum(axis=-1) ** 2, divide(variances**2, np.where(df > 0, df, np.inf)).sum(axis=-1))


def modified_df(plain: Array, strata: Array | int) -> Array:
    """(1.4), which offsets the downward bias of (1.3) with two PSUs in each stratum."""
    return np.asarray(plain * 9 * strata / (3 * strata + 14))


def satterthwaite(domains: Domains) -> Array:
    design = domains.survey.design
    if design.by_element:
        return element_satterthwaite(domains)
    return satterthwaite_df(stratum_variances(design, domains.deviations), stratum_df(design))


def modified_satterthwaite(domains: Domains) -> Array:
    design = domains.survey.design
    df = modified_df(satterthwaite(domains), strata_in_play(design, domains.in_psu))
    return np.asarray(np.minimum(df, adjusted_rule_of_thumb(design, domains.in_psu, domains.n)))
