"""Many clients on loopback, while a new version of the demonstration survey is loaded and published."""

import argparse
import json
import math
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPException
from itertools import combinations
from pathlib import Path

import numpy as np
from pydantic_core import to_json
from sqlalchemy import func, select

from app.catalog.datasets import staff_edition
from app.catalog.tables import LogEntry
from app.demo import PER_PSU, write_demo
from app.service.installation import Installation
from app.settings import Settings
from benchmarks.server import Server, publish, serving
from engine.query import ModelQuery, TableQuery

VARIABLES = ("region", "area", "sex", "age_group", "education", "smoking")
STATISTICS: list[dict[str, object]] = [
    {"statistic": "count"},
    {"statistic": "mean", "measure": "bmi"},
    {"statistic": "percent", "of": "diabetes"},
    {"statistic": "quantile", "measure": "blood_pressure", "p": 0.5},
]
CROSSINGS = [by for size in (1, 2) for by in combinations(VARIABLES, size)]
QUERIES = [{**statistic, "by": by} for statistic in STATISTICS for by in CROSSINGS]
QUERIES += [{"family": "linear", "outcome": "blood_pressure", "predictors": ["bmi", name]} for name in VARIABLES]


@dataclass(frozen=True)
class Exchange:
    query: int
    started: float
    seconds: float
    status: int  # 0 where the connection failed
    body: bytes


def visit(server: Server, number: int, stop: threading.Event) -> list[Exchange]:
    """Ask again as soon as an answer comes, or after `Retry-After`. Each client has an address of its own."""
    rng, exchanges = random.Random(number), []
    bodies: dict[bytes, bytes] = {}  # one copy of each
    headers = {"X-Forwarded-For": f"2001:db8:{number:x}::1"}
    with closing(server.connect()) as connection:
        while not stop.is_set():
            index, started, wait = rng.randrange(len(QUERIES)), time.perf_counter(), 0
            route = "models" if "family" in QUERIES[index] else "tables"
            try:
                connection.request("POST", f"/api/v1/datasets/demo/{route}", to_json(QUERIES[index]), headers)
                reply = connection.getresponse()
                status, body, wait = reply.status, reply.read(), int(reply.headers.get("Retry-After", 0))
            except (OSError, HTTPException) as error:
                status, body, wait = 0, repr(error).encode(), 1
            seconds = time.perf_counter() - started
            exchanges.append(Exchange(index, started, seconds, status, bodies.setdefault(body, body)))
            if wait:
                connection.close()
                stop.wait(wait)
    return exchanges


def right_answer(installation: Installation, version: int, document: dict[str, object]) -> object:
    with installation.catalog.connect() as connection:
        gate = installation.gate(staff_edition(connection, "demo", version, None))
    if "family" in document:
        return json.loads(to_json(gate.model(ModelQuery.model_validate(document))))
    return json.loads(to_json(gate.table(TableQuery.model_validate(document))))


def agree(first: object, second: object) -> bool:
    """A model's last digits depend on the number of BLAS threads, which only the servers fix."""
    if isinstance(first, dict) and isinstance(second, dict):
        return agree(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-9)
    return first == second


def faults_of(home: Path, exchanges: list[Exchange], published: float) -> list[str]:
    """Each answer is set against the one that this process computes for the version that it names."""
    installation = Installation(Settings(home=home, database_url=None))
    failed = (exchange for exchange in exchanges if exchange.status not in (200, 429, 503))
    faults = sorted({f"Status {exchange.status}: {exchange.body[:200]!r}" for exchange in failed})
    answered, versions = [exchange for exchange in exchanges if exchange.status == 200], {}
    distinct = {(exchange.query, exchange.body) for exchange in answered}
    for query, body in distinct:
        versions[body] = (answer := json.loads(body))["method"]["dataset_version"]
        if not agree(answer, right_answer(installation, versions[body], QUERIES[query])):
            faults.append(f"A wrong answer for version {versions[body]}: {QUERIES[query]}")
    if len({(query, versions[body]) for query, body in distinct}) < len(distinct):
        faults.append("One query of one version was answered with different digits.")
    if set(versions.values()) != {1, 2}:
        faults.append("The answers did not come from both versions.")
    if any(exchange.started > published and versions[exchange.body] != 2 for exchange in answered):
        faults.append("The old version was served after the new one was published.")
    with installation.catalog.connect() as connection:
        entries = connection.scalar(select(func.count()).where(LogEntry.kind == "query")) or 0
    if entries < len(answered):
        faults.append(f"{len(answered):,} answers have only {entries:,} entries in the log.")
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="longer if the new version is not published by then")
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--cache", choices=["on", "off"], default="on")
    options = parser.parse_args()
    settings = {"cache": options.cache, "trusted_proxies": "127.0.0.1", "rate_limit": "6000/minute"}

    with tempfile.TemporaryDirectory(prefix="halfsample-traffic-") as folder:
        home, stop = Path(folder) / "home", threading.Event()
        publish(home, write_demo(Path(folder) / "first"))
        second = write_demo(Path(folder) / "second", PER_PSU + 1)
        with serving(home, "--workers", "2", **settings) as server, ThreadPoolExecutor(options.clients) as pool:
            started = time.perf_counter()
            try:
                visits = [pool.submit(visit, server, number, stop) for number in range(options.clients)]
                time.sleep(options.seconds / 4)
                publish(home, second)
                published = time.perf_counter()
                time.sleep(max(2, started + options.seconds - published))
            finally:
                stop.set()
            exchanges = [exchange for each in visits for exchange in each.result()]
            elapsed = time.perf_counter() - started
        faults = faults_of(home, exchanges, published)

    statuses = Counter(exchange.status for exchange in exchanges)
    times = [1000 * exchange.seconds for exchange in exchanges if exchange.status == 200] or [math.nan]
    print(f"{options.clients} clients, 2 workers, {len(QUERIES)} queries, cache {options.cache}, {elapsed:.0f} s")
    print(f"Version 2 was published after {published - started:.0f} s")
    print("Statuses:", ", ".join(f"{count:,} × {status}" for status, count in sorted(statuses.items())))
    print(f"Answers: {statuses[200] / elapsed:,.0f} a second")
    print(f"Time to an answer: median {np.median(times):,.0f} ms, p99 {np.percentile(times, 99):,.0f} ms")
    if faults:
        sys.exit("\n".join(faults))
    print("Each answer matches its version, and the log has as many entries.")


if __name__ == "__main__":
    main()
