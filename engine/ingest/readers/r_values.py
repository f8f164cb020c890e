"""An R vector or list, read slice by slice."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Array

NA_INTEGER, NA_INTEGER64 = -(2**31), -(2**63)
Chars = tuple[int, bytes]  # a string's flags and bytes; NA has no bytes


@dataclass(frozen=True)
class RValue:
    kind: str  # logical, integer, double, character, list or other
    length: int
    read: Callable[[int, int], Any]  # from and to: an array, or a list of Chars or of RValues
    attributes: Mapping[str, "RValue"]

    def whole(self) -> Any:
        return self.read(0, self.length)

    def classes(self) -> set[str]:
        listed = self.attributes.get("class")
        return (
            {name.decode("latin-1") for _, name in listed.whole()} if listed and listed.kind == "character" else set()
        )

    def numbers(self, start: int, stop: int) -> Array:
        """As float64, with NaN for NA."""
        values = self.read(start, stop)
        if self.kind != "double":
            return np.where(values == NA_INTEGER, np.nan, values)
        if "integer64" in self.classes():  # whole numbers in the bytes of doubles
            return np.where(values.view(np.int64) == NA_INTEGER64, np.nan, values.view(np.int64))
        # R's NA is a signalling NaN, at which arithmetic would warn.
        return np.where(np.isnan(values), np.nan, values)
