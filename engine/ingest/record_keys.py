"""A permanent pseudo-random number for each record, from which its noise and masking are drawn."""

import hashlib

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.intake import Intake
from engine.ingest.structure import blanks_of
from engine.keyed import mix

_UNUSED_HASH = hashlib.blake2b(digest_size=8)


def record_keys(intake: Intake, kept: Array) -> Array:
    """Keys that outlast a reload: from the identifier, or else from the weight and its rank among equal weights."""
    if column := intake.labels.get("record_id"):
        blanks_of(intake, "record_id")
        values = column.values[kept]
        if np.bincount(values).max() > 1:
            first = np.unique(values, return_index=True)[1]
            row = int(np.flatnonzero(kept)[np.setdiff1d(np.arange(len(values)), first)[0]])
            code = column.codes[column.values[row]]
            raise InputError(f"record_id: column '{column.column}' repeats '{code[:60]}' in {intake.place(row)}.")
        keys: Array = np.fromiter(map(_digest, column.index), "S8", len(column.index)).view("<u8")[values]
        return keys
    return weight_keys(intake.weight[kept], np.arange(kept.sum()))


def _digest(code: str) -> bytes:
    state = _UNUSED_HASH.copy()  # much quicker than making one
    state.update(code.encode())
    return state.digest()


def weight_keys(weight: Array, tie_breaker: Array) -> Array:
    weight = weight.astype(np.float32)  # the precision that survives a change of file format
    order = np.lexsort((tie_breaker, weight))
    rank = np.empty(len(weight), np.uint64)
    rank[order] = np.arange(len(weight)) - np.searchsorted(weight[order], weight[order])
    return mix((weight.view(np.uint32).astype(np.uint64) << np.uint64(32)) + rank)
