"""Random numbers that are the same for the same secret, seed and purpose."""

import hmac
import json

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from engine.arrays import Array


def digest(secret: bytes, *parts: object) -> bytes:
    return hmac.digest(secret, json.dumps(parts).encode(), "sha256")


def uniform(secret: bytes, seeds: Array, *purpose: object) -> Array:
    """AES serves as a keyed hash that takes all the 64-bit seeds in one call: each is one block."""
    blocks = np.column_stack([seeds.ravel(), np.zeros(seeds.size, np.uint64)]).astype("<u8").tobytes()
    hashed = Cipher(algorithms.AES(digest(secret, *purpose)), modes.ECB()).encryptor().update(blocks)
    bits = np.frombuffer(hashed, "<u8")[::2] >> np.uint64(12)
    return np.asarray((bits + 0.5) / 2**52).reshape(seeds.shape)


def mix(value: Array) -> Array:
    """The SplitMix64 finalizer: an unkeyed hash of 64-bit numbers."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Array = value ^ (value >> np.uint64(31))
    return mixed
