"""Which of several files holds the records, and how the others join it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

from engine.errors import InputError
from engine.ingest.drafting import hints
from engine.ingest.drafting.conventions import conventions
from engine.ingest.drafting.files import DataFile
from engine.ingest.drafting.keys import Key, Table, find_key, is_key_name, read_table
from engine.ingest.drafting.runs import listed
from engine.ingest.readers.source import Source
from engine.progress import Progress

MOST_COMPARED = 24  # of the columns that two files share
ALIKE = 0.6  # files that share this much of their columns are of one kind


@dataclass(frozen=True)
class JoinedFile:
    file: DataFile
    on: list[str]
    key: Key
    own: list[str]  # its columns that the file of records lacks
    hidden: list[str]  # those that it has too, with other values

    @property
    def other_units(self) -> bool:
        """Whether its rows are not the records, so that its weights are not theirs either."""
        return not self.key.one_to_one or self.key.used < 0.9 * self.key.rows


@dataclass(frozen=True)
class FileGroup:
    """Files that make one table."""

    records: DataFile
    joined: list[JoinedFile] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Opened:
    file: DataFile
    source: Source
    names: dict[str, str]  # by the name in lower case, the columns that a manifest can name


def group_files(files: Sequence[DataFile], progress: Progress) -> FileGroup:
    if len(files) == 1:
        return FileGroup(files[0])
    opened = [_open(file) for file in files]
    named = {
        low for each in opened for low, name in each.names.items() if is_key_name(name, each.source.info.get(name))
    }
    compared = {name for pair in combinations(opened, 2) for name in _worth_comparing(*pair, named)}
    tables: dict[_Opened, Table] = {}
    for each in opened:
        columns = [name for low, name in each.names.items() if low in compared]
        tables[each] = read_table(each.source, columns, partial(progress, f"Looking for keys in {each.file.path.name}"))

    # Only the finest file can take all the others. Among files of the same units, it is the one with the design.
    attempts = {}
    for first in sorted(opened, key=lambda each: _likelihood(each, tables[each]), reverse=True):
        keys = {other: find_key(tables[first], tables[other], named) for other in opened if other is not first}
        if all(keys.values()):
            return FileGroup(first.file, [_joined(first, other, key) for other, key in keys.items() if key])
        attempts[first] = [other for other, key in keys.items() if key is None]
    first = min(attempts, key=lambda each: len(attempts[each]))
    raise InputError(_why_not(first, attempts[first][0]))


def _open(file: DataFile) -> _Opened:
    source = file.open()
    repeats = Counter(name.strip().lower() for name in source.columns)
    names = {name.strip().lower(): name for name in source.columns if repeats[name.strip().lower()] == 1}
    return _Opened(file, source, {low: name for low, name in names.items() if low})


def _worth_comparing(one: _Opened, other: _Opened, named: set[str]) -> list[str]:
    """A weight may be different in every row, but is no key."""
    shared = [low for low, name in one.names.items() if low in other.names and not hints.WEIGHT.fits(name)]
    return sorted(shared, key=lambda low: low not in named)[:MOST_COMPARED]


def _likelihood(each: _Opened, table: Table) -> tuple[bool, bool, bool, int]:
    def has(hint: hints.Hint) -> bool:
        info = each.source.info
        fitting = [name for name in each.names.values() if hint.fits(name, info.get(name))]
        return any(not hints.BODY.fits(name, info.get(name)) for name in fitting)

    usual = any(weight.lower() in each.names for known in conventions() for weight in known.weights)
    return usual, has(hints.PSU), has(hints.WEIGHT), max(map(len, table.values()), default=0)


def _joined(first: _Opened, other: _Opened, key: Key) -> JoinedFile:
    on = [name for low, name in first.names.items() if low in key.columns]
    own = [name for low, name in other.names.items() if low not in first.names]
    return JoinedFile(other.file, on, key, own, [other.names[low] for low in key.differing])


def _why_not(first: _Opened, other: _Opened) -> str:
    shared = [name for low, name in first.names.items() if low in other.names]
    one, two = first.file.path.name, other.file.path.name
    if not shared:
        return f"{two} cannot be joined to {one}: they have no column in common. A key needs the same name in both."
    if len(shared) > max(3, ALIKE * max(len(first.names), len(other.names))):
        return (
            f"{two} has much the same columns as {one}, but other records, as another year of a survey would. "
            "Give the files of one year."
        )
    return (
        f"{two} cannot be joined to {one}. They share {listed(shared[:10])}, but no combination of these is different "
        f"in every row of {two} and leads to the same records in both."
    )
