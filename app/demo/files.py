"""Writing made-up records out."""

import csv
from collections.abc import Mapping
from pathlib import Path

from engine.arrays import Array


def write_records(path: Path, columns: Mapping[str, Array]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
