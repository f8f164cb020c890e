"""Rank swapping: each value of a measure goes to another record of near rank."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from engine.arrays import Array

FEWEST_RANKS = 4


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
