"""The surveys that speed is measured on: one like the ACS, and one with no clusters like the BRFSS."""

from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
from scipy.special import expit

from engine.arrays import Array, chunks
from engine.design.hadamard import balanced_signs

REPLICATES = 80
WEIGHTS = [f"r{number}" for number in range(1, REPLICATES + 1)]
PREDICTORS = [f"x{number}" for number in range(1, 10)]  # ten terms, with the intercept
CATEGORIES = {"state": 51, "sex": 2, "age": 10, "race": 5}
UNCLUSTERED_ROWS, UNCLUSTERED_STRATA = 450_000, 2000
SUCCESSIVE = f'[design]\nmethod = "sdr"\nweight = "w"\nreplicates = "r{{1..{REPLICATES}}}"'

Columns = dict[str, Array]


def replicated_rows(part: slice) -> Columns:
    """With whole-number successive-difference weights: 1 + (h_a − h_b)/2^1.5, for two rows of a Hadamard matrix."""
    rng, number = np.random.default_rng(part.start), np.arange(part.start, part.stop)
    count, signs = len(number), balanced_signs(REPLICATES - 1)
    columns: Columns = {name: rng.integers(1, size + 1, count) for name, size in CATEGORIES.items()}
    columns |= {name: rng.normal(size=count).round(3) for name in PREDICTORS}
    columns["y"] = (50 + columns["age"] + 0.1 * columns["state"] + 2 * columns["x1"] + rng.normal(0, 10, count)).round(
        2
    )
    odds = 0.2 * columns["age"] + 0.3 * columns["sex"] + 0.01 * columns["state"] + 0.4 * columns["x1"] - 3
    columns["event"], weight = 1 * (rng.random(count) < expit(odds)), np.ceil(rng.lognormal(4.3, 0.6, count))
    first = number % signs.shape[1]
    second = (first + 1 + number // signs.shape[1] % (signs.shape[1] - 1)) % signs.shape[1]
    replicates = np.rint(weight * (1 + (signs[:, first] - signs[:, second]) / 2**1.5)).astype(np.int32)
    return columns | {"w": weight.astype(np.int32)} | dict(zip(WEIGHTS, replicates, strict=True))


def unclustered_rows(part: slice) -> Columns:
    rng, count = np.random.default_rng(part.start), part.stop - part.start
    stratum, age = rng.integers(UNCLUSTERED_STRATA, size=count), rng.integers(1, 7, count)
    columns = {"stratum": stratum, "state": 1 + stratum % 52, "age": age, "w": rng.lognormal(5, 1, count).round(3)}
    return columns | {"event": 1 * (rng.random(count) < 0.05 * age)}


def write_records(path: Path, rows: int, make: Callable[[slice], Columns] = replicated_rows) -> None:
    database = path.with_suffix(".duckdb")
    with duckdb.connect(database, config={"memory_limit": "2GB"}) as connection:
        connection.execute("SET enable_progress_bar = false")
        for part in chunks(rows, 1, 250_000):
            connection.register("part", make(part))
            connection.execute("INSERT INTO records FROM part" if part.start else "CREATE TABLE records AS FROM part")
        connection.execute("COPY records TO $path (FORMAT parquet)", {"path": str(path)})
    database.unlink()


def _manifest(records: Path, dataset: str, files: str, design: str, profile: str, variables: list[str]) -> Path:
    lines = [f'id = "{dataset}"\ntitle = "Workload"', files, design, f'[policy]\nprofile = "{profile}"\n[variables]']
    path = records.with_name(f"{dataset}.toml")
    path.write_text("\n".join([*lines, *variables]))
    return path


def write_manifest(records: Path, dataset: str, profile: str, periods: int = 0) -> Path:
    """With `periods`, a series that has the same file in each."""
    variables = [f"{name} = {{}}" for name in (*CATEGORIES, "event")]
    variables += [f'{name} = {{ kind = "measure" }}' for name in ("y", *PREDICTORS)]
    file = f'file = "{records.name}"'
    series = "\n".join(f"[[periods]]\ncode = {year}\nstart = {year}\n{file}" for year in range(2001, 2001 + periods))
    return _manifest(records, dataset, series or file, SUCCESSIVE, profile, variables)


def write_unclustered_manifest(records: Path, dataset: str) -> Path:
    design = '[design]\nmethod = "taylor"\nweight = "w"\nstratum = "stratum"\nclustered = false'
    variables = [f"{name} = {{}}" for name in ("state", "age", "event")]
    return _manifest(records, dataset, f'file = "{records.name}"', design, "public-use", variables)
