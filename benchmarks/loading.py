"""The time and peak memory of `halfsample load` on a large file with replicate weights, in each format.

python -m benchmarks.loading [--rows 1000000] [--replicates 80] [--only csv csv.gz parquet dta joined] [--folder DIR]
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
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np
from scipy.linalg import hadamard

from engine.arrays import Array, chunks

FORMATS = ("csv", "csv.gz", "parquet", "dta", "joined")
MANIFEST = """\
id = "large"
title = "A large survey"
file = "{file}"
record_id = "id"

[design]
method = "brr"
fay = 0.5
weight = "w"
replicates = "w{{1..{replicates}}}"

[variables]
region = {{}}
sex = {{}}
age_group = {{ from = "age", breaks = [30, 45, 65] }}
income = {{ kind = "measure" }}
"""
JOIN = 'join = [{ file = "large.parquet", on = "id" }]\n'
WINDOW = 'household_income = { kind = "measure", formula = "sum(income) OVER (PARTITION BY household)" }\n'


def blocks(rows: int, replicates: int) -> Iterator[dict[str, Array]]:
    """Fay's replicates of a design with two PSUs in each stratum."""
    random = np.random.default_rng(0)
    signs = hadamard(1 << replicates.bit_length())[1:replicates, :replicates]
    for part in chunks(rows, replicates):
        size = part.stop - part.start
        weight = random.integers(2_000, 40_000, size) / 50
        factors = 1 + 0.5 * signs[random.integers(len(signs), size=size)] * random.choice([-1, 1], (size, 1))
        yield {
            "id": np.arange(part.start, part.stop) + 1,
            "region": random.integers(1, 51, size),
            "sex": random.integers(1, 3, size),
            "age": random.integers(18, 90, size),
            "income": random.lognormal(10, 1, size).round(2),
            "w": weight,
            **{f"w{index + 1}": (weight * factors[:, index]).round(2) for index in range(replicates)},
        }


def write_stata(path: Path, rows: int, replicates: int) -> None:
    """Format 114, with every column a double. It is simple enough to write a block at a time."""
    with path.open("wb") as file:
        for block in blocks(rows, replicates):
            if not file.tell():
                width = len(block)
                file.write(struct.pack("<4BHI99x", 114, 2, 1, 0, width, rows) + b"\xff" * width)
                file.write(b"".join(name.encode().ljust(33, b"\0") for name in block) + bytes(2 * width + 2))
                file.write(b"%10.0g".ljust(49, b"\0") * width + bytes((33 + 81) * width + 5))
            file.write(np.column_stack(list(block.values())).astype("<f8").tobytes())


def write(path: Path, rows: int, replicates: int) -> None:
    if path.suffix == ".dta":
        write_stata(path, rows, replicates)
    elif path.suffix == ".joined":  # CSV with identifiers alone, in another order than the file of weights
        if not (others := path.with_suffix(".parquet")).exists():
            write(others, rows, replicates)
        people = np.column_stack([np.random.default_rng(0).permutation(rows) + 1, np.arange(rows) // 3])
        np.savetxt(path, people, "%d", ",", header="id,household", comments="")
    elif path.suffix == ".gz":
        if not (plain := path.with_suffix("")).exists():
            write(plain, rows, replicates)
        with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as target:
            shutil.copyfileobj(source, target)
    else:
        with duckdb.connect() as connection:
            connection.execute("SET enable_progress_bar = false")
            for number, block in enumerate(blocks(rows, replicates)):
                connection.register("block", block)
                connection.execute("INSERT INTO survey FROM block" if number else "CREATE TABLE survey AS FROM block")
            connection.execute("COPY survey TO ?", [str(path)])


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--replicates", type=int, default=80)
    parser.add_argument("--only", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--folder", type=Path, help="where to put the scratch files, about 3 GB")
    options = parser.parse_args()
    print(f"{options.rows:,} rows, {options.replicates} replicates")
    print(f"{'format':<10}{'file MB':>10}{'seconds':>10}{'peak MB':>10}", flush=True)
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        for suffix in options.only:
            path, manifest, home = (Path(scratch) / name for name in (f"large.{suffix}", "large.toml", "home"))
            # A child starts with its parent's peak, so the parent must stay small.
            with ProcessPoolExecutor(1, get_context("spawn")) as writer:
                writer.submit(write, path, options.rows, options.replicates).result()
            text = MANIFEST.format(file=path.name, replicates=options.replicates)
            manifest.write_text(JOIN + text + WINDOW if suffix == "joined" else text)
            seconds, peak = measure(manifest, home)
            print(f"{suffix:<10}{path.stat().st_size / 1e6:>10,.0f}{seconds:>10.1f}{peak / 1e6:>10,.0f}", flush=True)
            shutil.rmtree(home)


if __name__ == "__main__":
    main()
