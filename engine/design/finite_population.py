"""The finite population correction 1 − f_h of the first stage of sampling."""

import numpy as np

from engine.arrays import Array
from engine.design.units import Units, number_units
from engine.errors import InputError


def set_aside_censuses(units: Units, fraction: Array) -> tuple[Units, list[str]]:
    """A stratum taken whole adds no variance, and so must add no degrees of freedom. `fraction` is per record."""
    stratum, whole = units.record_stratum, np.zeros(len(units.sizes), bool)
    whole[stratum[fraction >= 1]] = True
    if not whole.any():
        return units, []
    if whole.all():
        raise InputError("design.fpc: every PSU of the population is in the sample, so there is no sampling variance.")
    remaining = number_units(np.where(whole[stratum], -1, stratum), units.psu, units.names)
    return remaining, [f"Every PSU of {units.name_strata(whole)} is in the sample: they add no variance and no df."]


def population_corrections(units: Units, fraction: Array) -> Array:
    """(P,) 1 − f_h for the replicate that deletes each PSU. A PSU of a collapsed stratum keeps its own f_h."""
    of_psu = np.zeros(len(units.stratum) + 1)
    of_psu[units.psu] = fraction
    return 1 - of_psu[:-1]
