"""Chen and Krenzke's design (sections 2.1 and 3): two PSUs a stratum by systematic PPS, then a simple random sample."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.microdata.survey import Survey

STRATA = 30
PSUS_PER_STRATUM = 20
LEAST_TAKE = 3  # records from each PSU; a small sample has fewer strata rather than thinner PSUs
MIN_SIZE = 24
MAX_SIZE = 20_000
POPULATION_OVER_SAMPLE = 50  # the jackknife has no finite population correction, so the fraction must be slight
# PSU sizes run from half the stratum's mean to one and a half times it, large and small mixed.
_RELATIVE_SIZES = 0.5 + np.arange(PSUS_PER_STRATUM) * 7 % PSUS_PER_STRATUM / (PSUS_PER_STRATUM - 1)


@dataclass(frozen=True, eq=False)
class SamplingFrame:
    """H strata of M PSUs. PSU i of stratum h is `listing[start[h, i]:][:size[h, i]]`."""

    listing: Array  # record numbers, each `copies` times
    start: Array  # (H, M)
    size: Array  # (H, M) N_hi
    take: Array  # (H,) n_hi, the same for both PSUs
    copies: int

    @property
    def strata(self) -> int:
        return len(self.take)

    @property
    def psu(self) -> Array:
        """For each place in a sample, its PSU: 2h or 2h + 1."""
        return np.repeat(np.arange(2 * self.strata), np.repeat(self.take, 2))

    @property
    def weight(self) -> Array:
        """For each place, 1/(π_hi π_j|hi) = N_h/(2 n_hi): the PSU's size cancels."""
        return np.asarray((self.size.sum(axis=1) / self.copies / (2 * self.take))[self.psu // 2])


def frame_of(survey: Survey, rows: Array, size: int) -> SamplingFrame:
    """Make strata and PSUs of these records, for samples of about `size`.

    Both are runs of one list, so whatever clustering the dataset is known to have carries over. A stratum's length
    is in proportion to its take, which makes the sample self-weighting although takes are whole numbers.
    """
    if not MIN_SIZE <= size <= MAX_SIZE:
        raise InputError(f"size: a sample takes from {MIN_SIZE} to {MAX_SIZE:,} records.")
    if size > len(rows):
        raise InputError(
            f"size: the population has {len(rows):,} records, too few for samples of {size:,}. "
            "Widen the population, or ask for smaller samples."
        )
    rows = _listed(survey, rows)
    reach = np.rint(np.linspace(0, size // 2, min(STRATA, size // (2 * LEAST_TAKE)) + 1)).astype(np.int64)
    strata = np.split(rows, reach[1:-1] * len(rows) // reach[-1])
    copies = math.ceil(POPULATION_OVER_SAMPLE * size / len(rows))
    held = copies * np.array([len(stratum) for stratum in strata])
    ends = np.rint(held[:, None] * np.cumsum(_RELATIVE_SIZES) / _RELATIVE_SIZES.sum()).astype(np.int64)
    sizes = np.diff(ends, prepend=0)
    return SamplingFrame(
        listing=np.concatenate([np.tile(stratum, copies) for stratum in strata]),
        start=(np.cumsum(held) - held)[:, None] + ends - sizes,
        size=sizes,
        take=np.diff(reach),
        copies=copies,
    )


def is_clustered(survey: Survey) -> bool:
    return survey.design.clustered and 0 < survey.design.psus < survey.records


def _listed(survey: Survey, rows: Array) -> Array:
    """A file may be sorted by a measure, so without clusters to follow the order is a shuffle, always the same one."""
    if is_clustered(survey):
        return np.asarray(rows[np.lexsort((survey.ssu[rows], survey.psu[rows]))])
    stratum = np.append(survey.design.stratum, survey.design.strata)[survey.psu[rows]]
    return np.asarray(rows[np.lexsort((np.random.default_rng(0).random(len(rows)), stratum))])


def systematic_pps(size: Array, samples: int, rng: np.random.Generator) -> Array:
    """(samples, H, 2) PSUs, with π_hi = 2 N_hi/N_h.

    Each sample has its own random order. A fixed one would stratify further, unseen by any variance estimator.
    """
    order = rng.random((samples, *size.shape)).argsort(axis=-1)
    reach = np.take_along_axis(size[None], order, axis=-1).cumsum(axis=-1)
    points = (rng.random((samples, len(size), 1)) + np.arange(2)) * reach[..., -1:] / 2
    return np.take_along_axis(order, (reach[..., None, :-1] <= points[..., None]).sum(axis=-1), axis=-1)


def without_replacement(size: Array, take: int, rng: np.random.Generator) -> Array:
    """(..., take) distinct numbers below each `size`, by Floyd's method."""
    chosen = np.empty((*size.shape, take), np.int64)
    for step in range(take):
        last = size - take + step
        tried = rng.integers(last + 1)
        chosen[..., step] = np.where((chosen[..., :step] == tried[..., None]).any(axis=-1), last, tried)
    return chosen


def draw(frame: SamplingFrame, samples: int, rng: np.random.Generator) -> Array:
    """(samples, places) record numbers."""
    psus, parts = systematic_pps(frame.size, samples, rng), []
    for stratum, take in enumerate(frame.take):
        start, size = frame.start[stratum, psus[:, stratum]], frame.size[stratum, psus[:, stratum]]
        parts.append((start[..., None] + without_replacement(size, take, rng)).reshape(samples, -1))
    return np.asarray(frame.listing[np.hstack(parts)])
