"""Samples whose records were drawn one by one. Their design is held by stratum, so it does not grow with the file."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, chunks
from engine.design.spec import MAX_REPLICATES, DesignSpec
from engine.design.units import Units
from engine.errors import InputError

MAX_WEIGHTS = 500_000_000  # records × replicates: 4 GB in the scratch folder
MOST_FACTORS_BY_RECORD = (
    10_000_000  # records × replicates, beyond which an identifier's "PSUs" leave room for few cells
)


@dataclass(frozen=True, eq=False)
class Resamples:
    """A bootstrap of records."""

    times: Array  # (records, R) how often each was drawn
    scale: Array  # (records,) n_h/(n_h − 1)

    def at(self, rows: Array) -> "Resamples":
        return Resamples(self.times[rows], self.scale[rows])

    def factors(self, part: slice) -> Array:
        return np.asarray(self.times[part] * self.scale[part, None])


def held_by_stratum(spec: DesignSpec, units: Units) -> bool:
    """Whether strata can stand for the records. Otherwise each record is a PSU like any other, in a small file."""
    records = len(units.psu)
    linearized = spec.method == "taylor" and (spec.calibration is None or spec.calibration.factors == "parent")
    if spec.clustered:  # a large file whose `psu` is an identifier gets the same figures this way, in larger tables
        by_psu = spec.ssu or spec.self_representing or spec.df_method == "within-psu" or spec.lone_psu == "split"
        own_fractions = spec.fpc and spec.lone_psu == "collapse"
        resampled = spec.method == "bootstrap" and records * spec.replicate_count > MOST_FACTORS_BY_RECORD
        large = resampled or (linearized and records > MAX_REPLICATES)
        return large and len(units.stratum) == records and not (by_psu or own_fractions)
    if linearized or spec.method == "bootstrap":
        return True
    if records > MAX_REPLICATES and spec.method in ("jk1", "jkn"):
        raise InputError(
            f"design.method: '{spec.method}' with no clusters needs a replicate for each of {records:,} records, and "
            f"takes up to {MAX_REPLICATES:,}. Use 'taylor', which gives the same variance for a total."
        )
    if records > MAX_REPLICATES and spec.method == "taylor":
        raise InputError(
            f"design.calibration: with no clusters, 'taylor' can linearize the calibration of up to "
            f"{MAX_REPLICATES:,} records, and there are {records:,}. Set factors = 'parent', or use 'bootstrap'."
        )
    return False


def resample(units: Units, replicates: int, rng: np.random.Generator) -> Resamples:
    """Rao and Wu (1988): draw n_h − 1 records with replacement from each stratum, just as PSUs would be drawn."""
    records, sizes = len(units.psu), units.sizes
    if records * replicates > MAX_WEIGHTS:
        raise InputError(
            f"design.replicate_count: {replicates} replicates of {records:,} records are too many to build. "
            "Ask for fewer, or use 'taylor'."
        )
    times = np.ones((len(units.stratum) + 1, replicates), np.uint8)  # the last row is for records in no stratum
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        for part in chunks(replicates, size):
            drawn = rng.multinomial(size - 1, np.full(size, 1 / size), part.stop - part.start)
            times[start : start + size, part] = drawn.T
    return Resamples(times[units.psu], np.append(sizes / (sizes - 1), 1)[units.record_stratum])
