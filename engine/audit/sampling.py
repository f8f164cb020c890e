"""Seeded samples of the ways to choose some variables."""

import math
import random
from collections.abc import Sequence
from itertools import combinations


def sample(names: Sequence[str], size: int, most: int) -> list[tuple[str, ...]]:
    if math.comb(len(names), size) <= most:
        return list(combinations(names, size))
    rng, chosen = random.Random(0), set[tuple[str, ...]]()
    while len(chosen) < most:
        chosen.add(tuple(sorted(rng.sample(names, size))))
    return sorted(chosen)
