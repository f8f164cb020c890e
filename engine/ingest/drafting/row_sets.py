"""Sets of a file's rows, held as a bit for each."""

import numpy as np

from engine.arrays import Array


def _bits(rows: bytearray) -> Array:
    return np.frombuffer(rows, np.uint8)


def count(rows: bytearray) -> int:
    return int(np.bitwise_count(_bits(rows)).sum())


def common(one: bytearray, other: bytearray) -> bytearray:
    return bytearray((_bits(one) & _bits(other)).tobytes())


def lies_within(inner: bytearray, outer: bytearray) -> bool:
    return not (_bits(inner) & ~_bits(outer)).any()
