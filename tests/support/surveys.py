"""Small surveys for tests, made through the real loader."""

import csv
import math
import os
import tempfile
from pathlib import Path

import pytest

from engine.disclosure.policy import Policy
from engine.errors import InputError, QueryError
from engine.ingest.manifest import Manifest, read_manifest
from engine.ingest.prepare import prepare
from engine.query import TableQuery
from engine.release.gate import Gate
from engine.release.types import Provenance

SHARED = Path(__file__).resolve().parents[3] / "shared"
OPEN = {"profile": "public-use", "min_n": 1, "reliability": "none"}


def need(present, reason):
    """Skip where something outside the project is absent, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    need((SHARED / relative).exists(), "the public survey files in ../shared are absent")
    return SHARED / relative


def write_csv(path, columns):
    """`columns` maps names to sequences; None and NaN are written as blanks."""
    values = [column.tolist() if hasattr(column, "tolist") else list(column) for column in columns.values()]
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in zip(*values, strict=True):
            writer.writerow(["" if isinstance(value, float) and math.isnan(value) else value for value in row])


def load(columns, design, variables, **keys):
    """Return what `prepare` makes of these columns and manifest tables: `.survey`, `.warnings`, `.rows`."""
    document = {"id": "test", "title": "Test", "file": "data.csv", "design": design, "variables": variables, **keys}
    with tempfile.TemporaryDirectory() as folder:
        write_csv(Path(folder) / "data.csv", columns)
        return prepare(Manifest.parse(document, InputError), Path(folder), Path(folder))


def load_shared(name, changed=None):
    """`changed` is a manifest to read in its place, whose files are named alike."""
    path = shared(f"acceptance/manifests/{name}.toml")
    with tempfile.TemporaryDirectory() as folder:
        return prepare(read_manifest(changed or path), path.parent, Path(folder))


def gate(survey, secret=b"test", **rules):
    """Exact figures for every cell, unless `rules` says otherwise."""
    return Gate(survey, Policy.parse({**OPEN, **rules}, InputError), secret, Provenance("test", 1, 1))


def cells(gate, **query):
    """Ask for a table, and return its cells by their codes in the order of `by` and `of`; None is a margin."""
    release = gate.table(TableQuery.parse(query, QueryError))
    return {tuple(cell["key"].values()): cell for cell in release.cells}
