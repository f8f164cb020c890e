"""From the stratum and PSU labels of records to numbered variance units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.design.spec import DesignSpec
from engine.errors import InputError


@dataclass(frozen=True, eq=False)
class Units:
    psu: Array  # (records,) from 0 to P − 1, or P for a record in no PSU
    stratum: Array  # (P,) ascending from 0
    names: tuple[str, ...] = ()  # (H,) each stratum's label, for messages to the data owner

    @property
    def sizes(self) -> Array:
        return np.bincount(self.stratum)

    @property
    def record_stratum(self) -> Array:
        """Each record's stratum, or −1."""
        return np.append(self.stratum, -1)[self.psu]

    def name_strata(self, chosen: Array) -> str:
        names = [self.names[stratum] for stratum in np.flatnonzero(chosen)]
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        return f"{'stratum' if len(names) == 1 else 'strata'} {', '.join(names[:8])}{more}"


def number_units(stratum: Array, psu: Array, names: Sequence[str] = ()) -> Units:
    """Number the PSUs within strata, since files reuse PSU labels. A negative stratum means none."""
    inside = stratum >= 0
    width = int(psu.max(initial=0)) + 1
    pairs, numbers = np.unique(stratum[inside].astype(np.int64) * width + psu[inside], return_inverse=True)
    used, strata = np.unique(pairs // width, return_inverse=True)
    numbered = np.full(len(psu), len(pairs), np.int32)
    numbered[inside] = numbers
    return Units(numbered, strata, tuple(names[h] if names else str(h + 1) for h in used))


def treat_lone_psus(units: Units, spec: DesignSpec, ssu: Array, rng: np.random.Generator) -> tuple[Units, list[str]]:
    """Apply the owner's choice to strata with one PSU, which give no variance estimate as they stand."""
    lone = units.sizes == 1
    if not lone.any():
        return units, []
    where, stratum = units.name_strata(lone), units.record_stratum
    unit = "PSU" if spec.clustered else "record"
    if spec.lone_psu == "refuse" and not spec.clustered:
        raise InputError(
            f"design.lone_psu: there is only one record in {where}. Set lone_psu to 'certainty' (it adds no "
            "variance) or 'collapse' (it joins the next stratum)."
        )
    if spec.lone_psu == "refuse":
        raise InputError(
            f"design.lone_psu: there is only one PSU (column '{spec.psu}') in {where}. Set lone_psu to 'certainty' "
            "(it adds no variance), 'collapse' (it joins the next stratum) or 'split' (into two random halves)."
        )
    if spec.lone_psu == "certainty":
        treated = number_units(np.where(lone[stratum], -1, stratum), units.psu, units.names)
        effect = "it adds no variance"
    elif spec.lone_psu == "collapse":
        treated = number_units(_collapsed(units.sizes)[stratum], units.psu, units.names)
        effect = "it joins a neighbouring stratum, which overstates the variance"
    else:
        treated = split_psus(units, lone, ssu, rng)
        effect = "it is split into two random halves, which leaves out the variance between PSUs"
    if (treated.sizes < 2).any() or not len(treated.stratum):
        raise InputError(
            f"design.lone_psu: '{spec.lone_psu}' leaves too few {unit}s in {where} to estimate a variance."
        )
    return treated, [f"There is one {unit} in {where}: {effect}."]


def _collapsed(sizes: Array) -> Array:
    """Map each lone stratum to the one after it; the last goes to the one before."""
    target, held = np.arange(len(sizes)), sizes.copy()
    for stratum in range(len(sizes) - 1):
        if held[stratum] == 1:
            target[stratum] = stratum + 1
            held[stratum + 1] += 1
    if held[-1] == 1 and len(sizes) > 1:
        target[-1] = target[-2]
    return target


def split_psus(units: Units, chosen: Array, ssu: Array, rng: np.random.Generator) -> Units:
    """Make each PSU of the chosen strata a stratum of two pseudo-PSUs, dealing out its secondary units at random."""
    psu, part = units.psu.astype(np.int64), np.zeros(len(units.psu), np.int64)
    stratum = units.record_stratum
    split = (stratum >= 0) & chosen[stratum]
    width = int(ssu.max()) + 1
    secondary, of_record = np.unique(psu[split] * width + ssu[split], return_inverse=True)
    dealt = np.empty(len(secondary), np.int64)
    dealt[np.lexsort((rng.random(len(secondary)), secondary // width))] = np.arange(len(secondary)) % 2
    part[split] = dealt[of_record]
    first_psu = np.searchsorted(units.stratum, stratum)
    regrouped = np.where(stratum < 0, -1, np.where(split, psu, first_psu))
    return number_units(regrouped, 2 * psu + part, [units.names[h] for h in units.stratum])


def pair_psus(units: Units, rng: np.random.Generator) -> tuple[Units, Array]:
    """Deal each stratum's PSUs at random into two groups; also give (H, 2) how many each holds.

    The second group is the smaller one when their number is odd.
    """
    place = np.empty(len(units.stratum), int)
    place[np.lexsort((rng.random(len(place)), units.stratum))] = np.arange(len(place))
    side = (place - np.searchsorted(units.stratum, units.stratum)) % 2
    paired = 2 * units.stratum + side
    psu = np.append(paired, 2 * len(units.sizes))[units.psu].astype(np.int32)
    stratum = np.repeat(np.arange(len(units.sizes)), 2)
    return replace(units, psu=psu, stratum=stratum), np.bincount(paired).reshape(-1, 2)
