"""Writing a loaded survey as a dataset file. `engine.microdata.store` describes the format, and reads it."""

import json
import os
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from engine.arrays import Array, chunks
from engine.ingest.loaded import Loaded
from engine.microdata.store import DUCKDB_SETTINGS, FORMAT, StoredArray, served
from engine.microdata.survey import Survey
from engine.progress import Progress

STORAGE_VERSION = "v1.4.0"
MAX_FACTORS_IN_DOCUMENT = 250_000  # as text, many more would not fit in the memory that DuckDB is allowed
_SQL_TYPES = {"float64": "DOUBLE", "int32": "INTEGER", "int16": "SMALLINT", "uint64": "UBIGINT"}


def _lossless_scale(matrix: Array) -> float | None:
    """The power of ten, if any, that turns every weight into a 32-bit integer exactly. That halves each read."""
    for scale in (10.0**digits for digits in range(8)):
        parts = (matrix[part] for part in chunks(*matrix.shape))
        if all(
            (np.rint(part * scale) / scale == part).all() and np.abs(part).max() * scale < 2**31 - 1 for part in parts
        ):
            return scale
    return None


def _stored(array: Array, table: str, columns: list[str], dtype: str, scale: float) -> StoredArray:
    checksum = 0
    for part in chunks(len(array), len(columns)):
        checksum = zlib.crc32(served(array[part], dtype, scale).data, checksum)
    return StoredArray(table, columns, dtype, scale, checksum, len(array))


def _describe(survey: Survey, suffix: str, tables: dict[str, dict[str, Array]]) -> dict[str, Any]:
    """Return a sample's part of the document, and add its arrays to `tables`, under names that end in `suffix`."""
    stored: dict[str, StoredArray] = {}
    for name, array in survey.arrays.items():
        if array.ndim == 2:
            table, columns = name + suffix, {f"r{index + 1}": array[:, index] for index in range(array.shape[1])}
        else:
            table, columns = "records" + suffix, {f"c{len(stored) + 1}{suffix}": array}
        tables.setdefault(table, {}).update(columns)
        scale = _lossless_scale(array) if array.ndim == 2 else None
        dtype = "int32" if scale else array.dtype.name
        stored[name] = _stored(array, table, list(columns), dtype, scale or 1.0)
    samples = [part.survey for part in survey.parts] or [survey]
    subsamples = enumerate(survey.subsamples.values(), 1)
    return {
        "schemes": [_scheme(sample, f"factors{number}{suffix}", tables) for number, sample in enumerate(samples)],
        "variables": {name: asdict(variable) for name, variable in survey.variables.items()},
        "records": survey.records,
        "arrays": {name: asdict(array) for name, array in stored.items()},
        "masking": survey.masking and asdict(survey.masking),
        "subsample": survey.subsample and asdict(survey.subsample),
        "subsamples": [_describe(subsample, f"_{number}", tables) for number, subsample in subsamples],
        "periods": [asdict(period) for period in survey.periods],
        "outlines": {name: asdict(drawn) for name, drawn in survey.outlines.items()},
    }


def _scheme(sample: Survey, table: str, tables: dict[str, dict[str, Array]]) -> dict[str, Any]:
    design, apart = sample.design, {}
    if design.factors is not None and design.factors.size > MAX_FACTORS_IN_DOCUMENT:
        tables[table] = {"factor": design.factors.ravel()}
        apart["factors"] = asdict(_stored(design.factors.ravel(), table, ["factor"], "float64", 1.0))
        design = replace(design, factors=None)
    return {"design": asdict(design), "has_ssu": sample.has_ssu, **apart}


def write_dataset(loaded: Loaded, path: Path, progress: Progress = lambda stage, done: None) -> None:
    """Write a new file. The caller moves it into place."""
    tables: dict[str, dict[str, Array]] = {}
    document = json.dumps({"format": FORMAT, **_describe(loaded.survey, "", tables)}, default=np.ndarray.tolist)
    with duckdb.connect(
        path, config={**DUCKDB_SETTINGS, "storage_compatibility_version": STORAGE_VERSION}
    ) as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute("CREATE TABLE about AS SELECT ? AS document", [document])
        for table, columns in tables.items():
            fields = ", ".join(f"{name} {_SQL_TYPES[array.dtype.name]}" for name, array in columns.items())
            connection.execute(f"CREATE TABLE {table} ({fields})")
            length = len(next(iter(columns.values())))
            for part in chunks(length, len(columns), 10_000_000):
                connection.register("batch", {name: np.array(array[part]) for name, array in columns.items()})
                connection.execute(f"INSERT INTO {table} FROM batch")
                connection.unregister("batch")
                progress(f"Storing {table.rstrip('_0123456789')}", part.stop / length)
        connection.execute("CHECKPOINT")
    with path.open("rb") as file:
        os.fsync(file.fileno())
    path.chmod(0o400)
