"""A manifest's files as one source."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from engine.arrays import Array
from engine.ingest.manifest import Manifest
from engine.ingest.readers.formats import open_source
from engine.ingest.readers.source import Source
from engine.progress import Progress


@dataclass(frozen=True, eq=False)
class Assembly:
    source: Source  # the first file's rows, in order, with the joined columns and the formulas' results
    within: Array | None = None  # for each row, whether `where` keeps it
    reads: Mapping[str, set[str]] = field(default_factory=dict)  # by variable, its formula's columns in lower case
    summary: list[str] = field(default_factory=list)  # for the load report: what each join and `where` did


@contextmanager
def assemble(manifest: Manifest, folder: Path, scratch: Path, progress: Progress) -> Iterator[Assembly]:
    yield Assembly(open_source(folder / manifest.file, manifest.input, folder))
