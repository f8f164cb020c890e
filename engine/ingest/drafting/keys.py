"""Finding the columns on which one file joins another, from their values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.ingest.drafting import hints
from engine.ingest.fields import Labels, as_number
from engine.ingest.readers.source import ColumnInfo, Source

MOST_NAMED, MOST_UNNAMED = 5, 3  # columns in a key, of those named as identifiers and of any
MOST_TRIED = 12  # columns that keys are made of
FIRST_LOOK = 2000  # rows that rule out nearly every combination
MATCHING = 0.5  # of the smaller side's keys; fewer overlap by chance, as serial numbers of two years do
AGREEING = 0.95

Table = Mapping[str, Array]  # by column in lower case, a number for each row's value; 0 for none


@dataclass(frozen=True)
class Key:
    columns: tuple[str, ...]  # in lower case
    records: int
    matched: int  # of the records
    rows: int  # of the joined file
    used: int  # of its rows
    differing: tuple[str, ...]  # further columns that both files have, with other values

    @property
    def one_to_one(self) -> bool:
        return self.used == self.matched


def is_key_name(name: str, info: ColumnInfo | None) -> bool:
    return hints.IDENTIFIER.fits(name, info) or hints.MEMBER.fits(name, info)


def read_table(source: Source, names: Sequence[str], progress: Callable[[float], None]) -> Table:
    """007 and 7 count as one value here. It is the join that tells the owner of such a difference."""
    parts: dict[str, list[Array]] = {name: [np.empty(0, np.int64)] for name in names}
    for batch in source.batches(names, set(names)) if names else ():
        for name in names:
            labels = Labels(name)
            labels.add(batch)
            blanks = labels.blanks(source.info.get(name, ColumnInfo()))
            hashes = [0 if code in blanks else hash(_unpadded(code)) | 1 for code in labels.codes]
            parts[name].append(np.array(hashes, np.int64)[labels.values])
        progress(batch.done)
    return {name.strip().lower(): np.concatenate(values) for name, values in parts.items()}


def _unpadded(code: str) -> str:
    return code.lstrip("0") or "0" if as_number(code) is not None else code


def find_key(records: Table, joined: Table, named: set[str]) -> Key | None:
    """`named` are the columns that are named like identifiers, which are tried first."""
    shared = [name for name in records if name in joined]
    varying = [name for name in shared if len(joined[name]) and np.ptp(joined[name]) != 0]
    for size_of_one in _candidates(varying, named):
        keys = [key for columns in size_of_one if (key := _try(columns, records, joined, shared))]
        if keys:
            best = _completed(max(keys, key=lambda key: key.matched), records, joined, shared, named)
            # Two years of one file have the same columns, and their serial numbers may match; the answers do not.
            others = len(shared) - len(best.columns)
            return best if len(best.differing) <= max(2, others / 2) else None
    return None


def _candidates(names: list[str], named: set[str]) -> Iterator[Iterator[tuple[str, ...]]]:
    identifiers = [name for name in names if name in named]
    for size in range(1, MOST_NAMED + 1):
        yield combinations(identifiers[:MOST_TRIED], size)
    tried = [*identifiers, *(name for name in names if name not in named)][:MOST_TRIED]
    for size in range(1, MOST_UNNAMED + 1):
        yield (columns for columns in combinations(tried, size) if not named.issuperset(columns))


def _combined(table: Table, columns: tuple[str, ...], rows: int | None = None) -> Array:
    """A number for each row's key, or 0 where a part of it is missing."""
    key = np.zeros(len(table[columns[0]][:rows]), np.int64)
    for name in columns:
        key = key * 1_000_003 + table[name][:rows]
    return np.where(np.all([table[name][:rows] != 0 for name in columns], axis=0), key | (key == 0), 0)


def _repeats(keys: Array) -> bool:
    return len(np.unique(keys[keys != 0])) < int(np.count_nonzero(keys))


def _try(columns: tuple[str, ...], records: Table, joined: Table, shared: list[str]) -> Key | None:
    if _repeats(_combined(joined, columns, FIRST_LOOK)) or _repeats(theirs := _combined(joined, columns)):
        return None
    ours, order = _combined(records, columns), np.argsort(theirs)
    row = order[np.minimum(np.searchsorted(theirs[order], ours), len(theirs) - 1)]
    matched = (theirs[row] == ours) & (ours != 0)
    used = len(np.unique(row[matched]))
    if not used or used < MATCHING * min(len(theirs), len(np.unique(ours))):
        return None
    differing = [name for name in shared if not _agree(records[name][matched], joined[name][row[matched]])]
    return Key(columns, len(ours), int(matched.sum()), len(theirs), used, tuple(differing))


def _agree(one: Array, other: Array) -> bool:
    return bool((one == other).mean() >= AGREEING)


def _completed(key: Key, records: Table, joined: Table, shared: list[str], named: set[str]) -> Key:
    """A file of one adult from each household is unique by household, but belongs to that adult alone."""
    for name in shared:
        if name in named and name not in key.columns:
            longer = _try((*key.columns, name), records, joined, shared)
            if longer and longer.used >= AGREEING * key.used and longer.matched < key.matched:
                key = longer
    return key
