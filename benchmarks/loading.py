"""The time and peak memory of `halfsample load` on a large file with replicate weights, against DuckDB's own reading.

python -m benchmarks.loading [--rows 1000000] [--schemes sdr fay jkn] [--only csv csv.gz parquet dta joined]
"""

import argparse
import gzip
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np

from engine.arrays import Array, Result, chunks
from engine.design.hadamard import balanced_signs

FORMATS = ("csv", "csv.gz", "parquet", "dta", "joined")
SCHEMES = {"sdr": 'method = "sdr"', "fay": 'method = "brr"\nfay = 0.5', "jkn": 'method = "jkn"'}
CATEGORIES = {"region": 51, "sex": 2, "race": 9, "schooling": 24, "marital": 5, "tenure": 4, "work": 6, "citizen": 5}
WARM_UP_ROWS = 10_000
MANIFEST = """\
id = "large"
title = "A large survey"
file = "{file}"
record_id = "id"

[design]
{scheme}
weight = "w"
replicates = "w{{1..{replicates}}}"

[variables]
age_group = {{ from = "age", breaks = [30, 45, 65] }}
income = {{ kind = "measure" }}
hours = {{ kind = "measure" }}
commute = {{ kind = "measure" }}
""" + "".join(f"{name} = {{{{}}}}\n" for name in CATEGORIES)
JOIN = 'join = [{ file = "large.parquet", on = "id" }]\n'
WINDOW = 'household_income = { kind = "measure", formula = "sum(income) OVER (PARTITION BY household)" }\n'


def unit_factors(scheme: str, replicates: int) -> Array:
    """(units, replicates)"""
    if scheme == "jkn":  # strata of four PSUs
        stratum = np.arange(replicates) // 4
        same = stratum[:, None] == stratum
        return np.asarray(np.where(np.eye(replicates), 0, 1 + same / np.maximum(1, same.sum(axis=0) - 1)))
    signs = balanced_signs(replicates - 1)[:replicates].T
    if scheme == "fay":
        return np.asarray(1 + 0.5 * np.vstack([signs, -signs]))
    # Successive differences, with ten rounds through the rows of the matrix.
    return np.vstack([1 + (signs - np.roll(signs, step, axis=0)) / 8**0.5 for step in range(1, 11)])


def blocks(scheme: str, rows: int, replicates: int) -> Iterator[dict[str, Array]]:
    """Successive-difference weights are whole numbers, as in the ACS, and the others have two decimals."""
    random, factors = np.random.default_rng(0), unit_factors(scheme, replicates)
    for part in chunks(rows, replicates):
        size = part.stop - part.start
        weight = random.lognormal(4.4, 0.6, size) + 1
        weights = weight[:, None] * np.insert(factors[random.integers(len(factors), size=size)], 0, 1, axis=1)
        weights = np.rint(weights).astype(int) if scheme == "sdr" else weights.round(2)
        yield {
            "id": np.arange(part.start, part.stop) + 1,
            **{name: random.integers(1, count + 1, size) for name, count in CATEGORIES.items()},
            "age": random.integers(18, 90, size),
            "income": random.lognormal(10, 1, size).round(2),
            "hours": random.integers(0, 80, size),
            "commute": random.integers(1, 120, size),
            **{f"w{index or ''}": column for index, column in enumerate(weights.T.copy())},
        }


def write_stata(path: Path, scheme: str, rows: int, replicates: int) -> None:
    """Format 114, with every column a double. It is simple enough to write a block at a time."""
    with path.open("wb") as file:
        for block in blocks(scheme, rows, replicates):
            if not file.tell():
                width = len(block)
                file.write(struct.pack("<4BHI99x", 114, 2, 1, 0, width, rows) + b"\xff" * width)
                file.write(b"".join(name.encode().ljust(33, b"\0") for name in block) + bytes(2 * width + 2))
                file.write(b"%10.0g".ljust(49, b"\0") * width + bytes((33 + 81) * width + 5))
            file.write(np.column_stack(list(block.values())).astype("<f8").tobytes())


def write(path: Path, scheme: str, rows: int, replicates: int) -> None:
    if path.suffix == ".dta":
        write_stata(path, scheme, rows, replicates)
    elif path.suffix == ".joined":  # CSV with identifiers alone, in another order than the file of weights
        if not (others := path.with_suffix(".parquet")).exists():
            write(others, scheme, rows, replicates)
        people = np.column_stack([np.random.default_rng(0).permutation(rows) + 1, np.arange(rows) // 3])
        np.savetxt(path, people, "%d", ",", header="id,household", comments="")
    elif path.suffix == ".gz":
        if not (plain := path.with_suffix("")).exists():
            write(plain, scheme, rows, replicates)
        with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as target:
            shutil.copyfileobj(source, target)
    else:
        with duckdb.connect(path.with_suffix(".duckdb"), config={"memory_limit": "2GB"}) as connection:
            connection.execute("SET enable_progress_bar = false")
            for number, block in enumerate(blocks(scheme, rows, replicates)):
                connection.register("block", block)
                connection.execute("INSERT INTO survey FROM block" if number else "CREATE TABLE survey AS FROM block")
            connection.execute("COPY survey TO ?", [str(path)])
        path.with_suffix(".duckdb").unlink()


def duckdb_seconds(path: Path) -> float:
    """To make a table of the file in a new database on disk, with every setting at its default."""
    database, began = path.with_suffix(".duckdb"), time.perf_counter()
    with duckdb.connect(database) as connection:
        connection.execute("SET enable_progress_bar = false")
        reader = "read_parquet" if path.suffix == ".parquet" else "read_csv"
        connection.execute(f"CREATE TABLE survey AS FROM {reader}(?)", [str(path)])
    seconds = time.perf_counter() - began
    database.unlink()
    return seconds


def apart(work: Callable[..., Result], *arguments: object) -> Result:
    """A child starts with its parent's peak memory, so the parent must stay small."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def measure(manifest: Path, home: Path) -> tuple[float, int]:
    """Seconds, and the peak resident memory in bytes."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("HALFSAMPLE_")}
    command = [str(Path(sys.executable).with_name("halfsample")), "load", str(manifest)]
    began = time.perf_counter()
    child = subprocess.Popen(command, env={**settings, "HALFSAMPLE_HOME": str(home)}, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"halfsample load failed on {manifest.name}.")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(folder: Path, scheme: str, suffix: str, rows: int, replicates: int) -> str:
    path, manifest, home = (folder / name for name in (f"large.{suffix}", "large.toml", "home"))
    apart(write, path, scheme, rows, replicates)
    text = MANIFEST.format(file=path.name, scheme=SCHEMES[scheme], replicates=replicates)
    manifest.write_text(JOIN + text + WINDOW if suffix == "joined" else text)
    seconds, peak = measure(manifest, home)
    shutil.rmtree(home)
    line = f"{scheme:<8}{suffix:<10}{path.stat().st_size / 1e6:>10,.0f}{peak / 1e6:>10,.0f}{seconds:>10.1f}"
    if suffix in ("dta", "joined"):
        return line
    plain = apart(duckdb_seconds, path)
    return f"{line}{plain:>10.1f}{seconds / plain:>10.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--replicates", type=int, default=80)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=["sdr"])
    parser.add_argument("--only", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--folder", type=Path, help="where to put the scratch files, about 3 GB")
    options = parser.parse_args()
    print(f"{options.rows:,} rows, {options.replicates} replicates")
    titles = "".join(f"{title:>10}" for title in ("file MB", "peak MB", "seconds", "DuckDB", "ratio"))
    print(f"{'scheme':<8}{'format':<10}{titles}", flush=True)
    for scheme in options.schemes:
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            run(Path(scratch), scheme, "csv", WARM_UP_ROWS, options.replicates)  # the first load ever compiles loops
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            for suffix in options.only:
                print(run(Path(scratch), scheme, suffix, options.rows, options.replicates), flush=True)


if __name__ == "__main__":
    main()
