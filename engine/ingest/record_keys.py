"""A permanent pseudo-random number for each record, from which its noise and masking are drawn."""

import hashlib

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.intake import Intake
from engine.ingest.structure import numbered
from engine.keyed import mix


def record_keys(intake: Intake, kept: Array) -> Array:
    """Keys that outlast a reload: from the identifier, or else from the weight and its rank among equal weights."""
    if column := intake.labels.get("record_id"):
        numbered(intake, "record_id")
        values = column.values[kept]
        first = np.unique(values, return_index=True)[1]
        if len(first) < len(values):
            row = int(np.flatnonzero(kept)[np.setdiff1d(np.arange(len(values)), first)[0]])
            code = column.codes[column.values[row]]
            raise InputError(f"record_id: column '{column.column}' repeats '{code[:60]}' in {intake.place(row)}.")
        digests = b"".join(hashlib.blake2b(code.encode(), digest_size=8).digest() for code in column.index)
        keys: Array = np.frombuffer(digests, "<u8")[values]
        return keys
    return weight_keys(intake.weight[kept], np.arange(kept.sum()))


def weight_keys(weight: Array, tie_breaker: Array) -> Array:
    weight = weight.astype(np.float32)  # the precision that survives a change of file format
    order = np.lexsort((tie_breaker, weight))
    rank = np.empty(len(weight), np.uint64)
    rank[order] = np.arange(len(weight)) - np.searchsorted(weight[order], weight[order])
    return mix((weight.view(np.uint32).astype(np.uint64) << np.uint64(32)) + rank)
