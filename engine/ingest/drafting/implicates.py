"""The `implicates` of a draft: a column that parts the file evenly, and a key that each part has once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.ingest.drafting import hints
from engine.ingest.drafting.entries import Entry
from engine.ingest.drafting.keys import MOST_TRIED, is_key_name
from engine.ingest.drafting.profile import Column, Profile
from engine.ingest.drafting.runs import listed
from engine.ingest.implicates.signs import evenly, near_copies
from engine.ingest.manifest import OPEN
from engine.ingest.stacked_file import PERIODS

KEY = "implicates"


@dataclass(frozen=True)
class Stacking:
    entry: Entry
    key: tuple[str, ...] = ()
    private: tuple[str, ...] = ()  # the columns not to serve


def propose_implicates(file: Profile, loosely: bool = False) -> Stacking | None:
    """A column that is named for them settles it. With any other name, the owner is asked."""
    even = [column for column in file.columns.values() if not column.missing and evenly(column.codes.values())]
    for column in sorted(even, key=lambda column: not _named(column)):
        name, parts = column.name, f"{column.name} parts the file into {column.levels} sets of the same size"
        key, alike = next(_keys(file, column, loosely), ((), False))
        if _named(column) and key:
            comment = f"{parts}, each with every {listed(key)} once. They are taken for the implicates of imputed data."
            value = {"column": name, "key": key[0] if len(key) == 1 else list(key)}
            return Stacking(Entry(KEY, value, comment), key, (name, key[-1]))
        if _named(column):
            cure = f'If they are implicates, write {{ column = "{name}", key = "…" }}, where key identifies a record.'
            return Stacking(Entry(KEY, OPEN, f"{parts}. {cure}"), (), (name,))
        if alike and not PERIODS.fits(name, column.info):
            value = {"column": name, "key": key[0] if len(key) == 1 else list(key)}
            comment = (
                f"{parts}, in which rows with the same {listed(key)} are near copies. If they are the implicates of "
                f'imputed data, write {{ column = "{name}", key = {value["key"]!r} }}. If not, delete this line.'
            )
            return Stacking(Entry(KEY, OPEN, comment, [value]), key, (name, key[-1]))
    return None


def _named(column: Column) -> bool:
    return hints.IMPLICATE.fits(column.name, column.info)


def _keys(file: Profile, implicate: Column, loosely: bool) -> Iterator[tuple[tuple[str, ...], bool]]:
    """Each possible key, and whether its rows are near copies. Those named like identifiers come first."""
    whole = [c for c in file.columns.values() if c.whole and not (c.missing or c.unique) and c is not implicate]
    named = sorted((c for c in whole if is_key_name(c.name, c.info)), key=lambda column: -column.levels)[:MOST_TRIED]
    records = file.rows // implicate.levels
    singles = [c for c in dict.fromkeys([*named, *whole]) if c.counts is None or c.levels == records]
    keys = [(c.name,) for c in singles[:MOST_TRIED]] + [(a.name, b.name) for b, a in combinations(named, 2)]
    # In a large file, the first rows show copies that lie together, and the sample those that lie apart.
    views = [{name: getattr(column, view) for name, column in file.columns.items()} for view in ("head", "sample")]
    for key in keys:
        pairs = [_pairs(rows, key, implicate.name) for rows in views]
        if (matched := [each for each in pairs if each is not None]) and len(matched) == len(views):
            rows, (ours, theirs) = max(zip(views, matched, strict=True), key=lambda view: len(view[1][0]))
            if len(ours):
                others = (rows[name] for name in rows if name not in (*key, implicate.name))
                yield key, near_copies(others, ours, theirs, loosely)


def _pairs(rows: Mapping[str, Array], key: tuple[str, ...], implicate: str) -> tuple[Array, Array] | None:
    """Pairs of rows with the same key. None if some pair is in one implicate."""
    order = np.lexsort([rows[implicate], *(rows[name] for name in key)])
    same = np.all([np.diff(rows[name][order]) == 0 for name in key], axis=0)
    ours, theirs = order[:-1][same], order[1:][same]
    if (rows[implicate][ours] == rows[implicate][theirs]).any():
        return None
    once = np.diff(same.astype(int), prepend=0)[same] == 1  # for each record, so that its neighbour is another's
    return ours[once], theirs[once]
