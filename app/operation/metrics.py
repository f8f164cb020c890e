"""Prometheus metrics. Several workers add theirs up through files in one folder."""

import os
from pathlib import Path

import psutil
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

REQUESTS = Counter("halfsample_requests", "Requests answered.", ["method", "route", "status"])
SECONDS = Histogram("halfsample_request_seconds", "Time to answer a request.", ["route"])
IN_FLIGHT = Gauge("halfsample_requests_in_flight", "Requests being answered.", multiprocess_mode="livesum")
QUERIES = Gauge("halfsample_queries", "Queries running or waiting.", ["queue"], multiprocess_mode="livesum")


def exposition() -> bytes:
    if not (folder := os.environ.get(FOLDER_VARIABLE)):
        return generate_latest(REGISTRY)
    for file in Path(folder).glob("gauge_livesum_*.db"):  # a worker that was killed never counted its requests down
        if not psutil.pid_exists(int(file.stem.rpartition("_")[2])):
            file.unlink(missing_ok=True)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
