"""Replicates built from strata and PSUs."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.design.complements import in_form
from engine.design.finite_population import population_corrections, set_aside_censuses
from engine.design.hadamard import balanced_signs
from engine.design.scheme import Design, replicate_coefficients
from engine.design.self_representing import in_listed_strata, split_self_representing
from engine.design.spec import MAX_REPLICATES, PAIRED, DesignSpec
from engine.design.unclustered import Resamples, held_by_stratum, resample
from engine.design.units import Units, number_units, pair_psus, treat_lone_psus
from engine.errors import InputError

MAX_BRR_STRATA = 1000
MAX_FACTORS = 25_000_000


@dataclass(frozen=True, eq=False)
class Prepared:
    design: Design
    psu: Array  # (records,)
    warnings: list[str]
    resamples: Resamples | None = None

    def at(self, rows: Array) -> "Prepared":
        return replace(self, psu=self.psu[rows], resamples=self.resamples and self.resamples.at(rows))


def build_design(
    spec: DesignSpec, units: Units, ssu: Array, certain: Array | None = None, fraction: Array | None = None
) -> Prepared:
    """Build the replicates. `units` covers zero-weight records too: their PSUs are part of the sample.

    For each record, `certain` says whether its PSU is self-representing, and `fraction` gives its stratum's f_h.
    """
    rng = np.random.default_rng(spec.seed)
    warnings, unclustered = [], held_by_stratum(spec, units)
    if spec.method == "jk1" and len(units.sizes) > 1:
        units = number_units(np.zeros_like(units.psu), units.psu, ["(the whole sample)"])
        warnings.append("JK1 ignores the strata, which tends to overstate variances; 'jkn' uses them.")
    if certain is None and isinstance(spec.self_representing, list):
        certain = in_listed_strata(units, spec.self_representing)
    if certain is not None:
        units = split_self_representing(units, certain, spec, ssu, rng)
    if fraction is not None:
        fraction = fraction if certain is None else np.where(certain, 0, fraction)
        units, censuses = set_aside_censuses(units, fraction)
        warnings += censuses
        if spec.lone_psu == "split":  # halves of a PSU vary as its second stage does, to which f_h does not apply
            fraction = np.where(np.append(units.sizes, 0)[units.record_stratum] == 1, 0, fraction)
    units, lone = treat_lone_psus(units, spec, ssu, rng)
    warnings += lone
    if unclustered:
        return _by_stratum(spec, units, fraction, rng, warnings)

    factors = None
    if spec.method in PAIRED:
        warnings += _check_pairs(spec, units)
        units, factors = _paired(spec, units, rng)
    elif spec.method == "bootstrap":
        factors = _rao_wu(units, spec.replicate_count, rng)
    replicates = len(units.stratum) if factors is None else factors.shape[1]
    coefficients = replicate_coefficients(spec, replicates, units.sizes[units.stratum])
    design = Design(
        method=spec.method,
        coefficients=coefficients if fraction is None else coefficients * population_corrections(units, fraction),
        stratum=units.stratum,
        structure="declared",
        factors=factors,
        per_record=False,
        fay=spec.fay,
        center=spec.center,
        df_method=spec.df_method,
        partially_balanced=spec.balance_groups is not None,
        finite_population=fraction is not None,
    )
    return Prepared(in_form(design, spec.brr_form), units.psu, warnings)


def _by_stratum(
    spec: DesignSpec, units: Units, fraction: Array | None, rng: np.random.Generator, warnings: list[str]
) -> Prepared:
    """For units that are single records. A collapsed stratum takes the mean of its records' corrections."""
    sizes = units.sizes
    resamples = resample(units, spec.replicate_count, rng) if spec.method == "bootstrap" else None
    corrections = np.ones(len(units.stratum)) if fraction is None else population_corrections(units, fraction)
    design = Design(
        method=spec.method,
        coefficients=replicate_coefficients(spec, spec.replicate_count) if resamples else np.zeros(0),
        stratum=np.arange(len(sizes)),
        structure="declared",
        factors=None,
        per_record=resamples is not None,
        center=spec.center,
        df_method=spec.df_method,
        finite_population=fraction is not None,
        clustered=False,
        stratum_records=sizes,
        corrections=np.bincount(units.stratum, corrections) / sizes,
    )
    return Prepared(design, np.append(units.stratum, len(sizes))[units.psu], warnings, resamples)


def _check_pairs(spec: DesignSpec, units: Units) -> list[str]:
    limit = MAX_BRR_STRATA if spec.method == "brr" else MAX_REPLICATES
    if spec.balance_groups is not None:
        _check_groups(spec.balance_groups, len(units.sizes))
    elif len(units.sizes) > limit:
        cure = ", or set 'balance_groups'" if spec.method == "brr" else ""
        raise InputError(
            f"design.stratum: '{spec.method}' takes up to {limit:,} strata, and column '{spec.stratum}' has "
            f"{len(units.sizes):,}. Use 'jkn' or 'taylor'{cure}."
        )
    if not (crowded := units.sizes > 2).any():
        return []
    fact = f"There are more than two PSUs in {units.name_strata(crowded)}"
    if spec.extra_psus == "refuse":
        raise InputError(f"design.extra_psus: {fact}. Use 'jkn', or set extra_psus = 'group'.")
    return [f"{fact}: they are dealt at random into two groups. 'jkn' would keep their degrees of freedom."]


def _check_groups(groups: int, strata: int) -> None:
    if groups >= strata:
        raise InputError(
            f"design.balance_groups: there are only {strata:,} strata, so {groups:,} groups would balance them fully. "
            "Give a smaller number, or leave the key out."
        )
    if groups > (most := min(MAX_BRR_STRATA, MAX_FACTORS // (2 * strata))):
        raise InputError(f"design.balance_groups: {strata:,} strata can be put in up to {most:,} groups.")


def _paired(spec: DesignSpec, units: Units, rng: np.random.Generator) -> tuple[Units, Array]:
    units, held = pair_psus(units, rng)
    # Groups of a and b PSUs move by −√(b/a) and +√(a/b), which keeps the variance of a total unbiased.
    # For a pair that is −1 and +1: one PSU is dropped and the other doubled.
    swing = (np.sqrt(held[:, ::-1] / held) * [-1, 1]).ravel()
    if spec.method == "cjk2":
        units = replace(units, stratum=units.stratum // 2)
    if spec.balance_groups is not None:
        # Neighbouring strata take different columns, so a region keeps as many df as it can.
        column = units.stratum % spec.balance_groups
        order = np.argsort(column, kind="stable")
        renumbered = np.append(np.argsort(order), len(order)).astype(np.int32)
        units, swing = Units(renumbered[units.psu], column[order]), swing[order]
    strata = len(units.sizes)
    signs = balanced_signs(strata) * (1 - spec.fay) if spec.method == "brr" else np.eye(strata)
    return units, 1 + swing[:, None] * signs.T[units.stratum]


def _rao_wu(units: Units, replicates: int, rng: np.random.Generator) -> Array:
    """Draw m_h − 1 PSUs with replacement from each stratum, and scale by m_h/(m_h − 1)."""
    if len(units.stratum) * replicates > MAX_FACTORS:
        raise InputError(
            f"design.replicate_count: {replicates} replicates of {len(units.stratum):,} PSUs are too many to build. "
            "Ask for fewer, or use 'taylor'."
        )
    draws = [rng.multinomial(m - 1, np.full(m, 1 / m), replicates) * m / (m - 1) for m in units.sizes]
    return np.ascontiguousarray(np.concatenate(draws, axis=1).T)
