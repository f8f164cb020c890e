"""Stata datasets, .dta."""

import os
import struct
from collections.abc import Callable
from typing import IO, Any

import pyreadstat

from engine.ingest.readers import dates
from engine.ingest.readers.labelled import Labelled

_WIDTHS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # of byte, int, long, float, double; a string's type is its width


class Stata(Labelled):
    kind = "a Stata file"
    dates = dates.STATA

    def parser(self) -> Callable[..., Any]:
        return pyreadstat.read_dta

    def count_rows(self) -> int | None:
        """Value labels come last, and ReadStat does not miss those that are cut off."""
        with self.input_file.plain_path.open("rb") as file:
            try:
                whole = _is_whole(file, self.input_file.plain_path.stat().st_size)
            except struct.error:
                whole = False
        if not whole:
            raise self.input_file.error(f"{self.input_file.name} is cut short or damaged: its last part is not whole.")
        return super().count_rows()


def _is_whole(file: IO[bytes], size: int) -> bool:
    release, byte_order = file.read(2)
    if release == ord("<"):
        file.seek(max(0, size - 512))
        return b"</stata_dta>" in file.read()
    if release < 111:  # before Stata 7, with another layout
        return True
    order = ">" if byte_order == 1 else "<"
    columns, rows = struct.unpack(f"{order}2xHI99x", file.read(107))
    width = sum(_WIDTHS.get(kind, kind) for kind in file.read(columns))
    # Names, sort order, display formats, names of label sets, variable labels.
    file.seek(columns * (33 + 2 + (49 if release > 113 else 12) + 33 + 81) + 2, os.SEEK_CUR)
    while length := struct.unpack(f"{order}xI", file.read(5))[0]:  # characteristics
        file.seek(length, os.SEEK_CUR)
    file.seek(rows * width, os.SEEK_CUR)
    while file.tell() < size:  # label sets
        file.seek(struct.unpack(f"{order}I36x", file.read(40))[0], os.SEEK_CUR)
    return file.tell() == size
