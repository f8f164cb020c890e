"""Rank swapping: each value of a measure goes to another record of near rank."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from engine.arrays import Array, divide
from engine.keyed import mix
from engine.microdata.variables import Variable

FEWEST_RANKS = 4


def ranked_by(variable: Variable, columns: Sequence[Array], group: Array) -> tuple[Array, Array]:
    """The values and the groups for `blurred_sources`, from a measure's draws.

    A value takes all its implicates along. So one that was given changes places only with another that was, and an
    imputed one with another of like mean.
    """
    if not variable.imputed:
        return columns[0], group
    present = ~np.isnan(columns)
    mean = divide(np.nansum(columns, axis=0), present.sum(axis=0))
    differs = (present != present[0]).any(axis=0) | (np.ptp(np.nan_to_num(columns), axis=0) > 0)
    return mean, np.where(differs, mix(group + np.uint64(1)), group)


def blurred_sources(values: Array, group: Array, percent: float, draws: Array) -> Array:
    """For each record, the one of its group whose value it takes. `draws` is (3, records) and uniform.

    The ranks are cut into runs of about `percent` of the group, and values go round each run in a random order. A run
    starts at a record whose draw is the least in its neighbourhood. Runs of a fixed length would all shift when one
    record is added.
    """
    tie, start, place = draws
    source = np.arange(len(values))
    present = np.flatnonzero(~np.isnan(values))
    ranked = present[np.lexsort((tie[present], values[present], group[present]))]
    for members in np.split(ranked, np.flatnonzero(np.diff(group[ranked])) + 1):
        if len(members) < 2:
            continue
        # A power of two, so that it seldom changes with the number of records.
        reach = int(2 ** np.ceil(np.log2(max(FEWEST_RANKS, len(members) * percent / 200))))
        starts = start[members] == minimum_filter1d(start[members], 2 * reach + 1)
        starts[:reach] = starts[-reach:] = False
        run = np.cumsum(starts)
        shuffled = members[np.lexsort((place[members], run))]
        first = np.searchsorted(run, run)
        following = first + (np.arange(len(run)) - first + 1) % np.bincount(run)[run]
        source[shuffled] = shuffled[following]
    return source
