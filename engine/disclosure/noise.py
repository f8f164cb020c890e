"""Repeatable noise. A cell is known by two numbers, one for its members and one for its definition."""

import hmac
import json
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy.special import ndtri

from engine.arrays import Array
from engine.domain.layout import Layout
from engine.microdata.survey import Survey, Variable


@dataclass(frozen=True, eq=False)
class Draws:
    """The random numbers of some cells: the same for the same secret, cell and purpose."""

    secret: bytes
    members: Array  # the sum of the records' keys, modulo 2⁶⁴
    definition: Array

    def uniform(self, seeds: Array, *purpose: object) -> Array:
        """AES serves as a keyed hash that takes all cells in one call: each block is one cell's seed."""
        blocks = np.column_stack([seeds, np.zeros_like(seeds)]).astype("<u8").tobytes()
        hashed = Cipher(algorithms.AES(_digest(self.secret, *purpose)), modes.ECB()).encryptor().update(blocks)
        return np.asarray(((np.frombuffer(hashed, "<u8")[::2] >> np.uint64(12)) + 0.5) / 2**52)

    def layers(self, *purpose: object) -> Array:
        """The sum of the two standard normal layers, whose variance is 2."""
        first, second = (
            self.uniform(self.members, "members", *purpose),
            self.uniform(self.definition, "definition", *purpose),
        )
        return np.asarray(ndtri(first) + ndtri(second))


def _digest(secret: bytes, *parts: object) -> bytes:
    return hmac.digest(secret, json.dumps(parts).encode(), "sha256")


def definitions(secret: bytes, survey: Survey, layout: Layout) -> Array:
    """Each cell's definition: a sum over the variables that restrict it, of a hash of the codes that it keeps.

    So order, layout and labels make no difference, and nor does a condition that keeps everything.
    """

    def hashed(*parts: object) -> int:
        return int.from_bytes(_digest(secret, "restriction", *parts)[:8])

    def restriction(variable: Variable, kept: Array) -> int:
        codes = [variable.codes[index] for index in np.flatnonzero(kept)]
        return 0 if kept.all() else hashed(variable.name, sorted(codes))

    shared = sum(restriction(survey.variables[name], kept) for name, kept in layout.keep.items())
    shared += sum(hashed(name) for name in set(layout.measures) if not survey.variables[name].complete)
    found = np.array([shared % 2**64], np.uint64)
    for axis in layout.axes:
        along = np.array([restriction(axis.variable, kept) for kept in axis.membership], np.uint64)
        found = np.add.outer(found, along).ravel()
    return found
