"""Columns that wait in scratch files until the first file's rows come by."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from engine.arrays import Array
from engine.ingest.assembly.database import as_text
from engine.ingest.fields import as_number, means_no_number
from engine.ingest.readers.packed import plain_numbers
from engine.ingest.readers.source import Batch

Fields = Sequence[str] | Array


@dataclass(frozen=True, eq=False)
class Held:
    """A whole column in a scratch file: its numbers, or each value's place among `texts`."""

    values: Array
    texts: Array | None = None

    def at(self, rows: slice) -> Fields:
        fields: Fields = np.array(self.values[rows]) if self.texts is None else self.texts[self.values[rows]].tolist()
        return fields


def hold(values: Array, path: Path) -> Held:
    texts = None
    if values.dtype == object:
        places: dict[str, int] = {}
        values = np.array([places.setdefault(text, len(places)) for text in values], np.int32)
        texts = np.array(list(places), object)
    values.tofile(path)
    return Held(np.memmap(path, values.dtype, "r"), texts)


@dataclass
class Spool:
    """Columns of a joined file, row by row on disk, since its replicate weights may not fit in memory.

    Labels, and any words in a column of numbers, are kept apart as places among the column's distinct texts.
    """

    names: list[str]
    labels: Collection[str]
    path: Path
    rows: int = 0
    texts: dict[str, dict[str, int]] = field(default_factory=dict)  # by column, its distinct texts, the blank first
    places: dict[str, list[Array]] = field(default_factory=dict)  # by column, each row's place among them

    def write(self, batch: Batch) -> None:
        numbers = []
        for name in self.names:
            texts: Sequence[str] | None
            if name in self.labels:
                texts = as_text(batch.columns[name])
            else:
                values, texts = _split(batch.columns[name])
                numbers.append(values)
            if texts is None and name not in self.texts:
                continue
            known = self.texts.setdefault(name, {"": 0})
            places = [known.setdefault(text, len(known)) for text in texts or [""] * batch.size]
            self.places.setdefault(name, [np.zeros(self.rows, np.int32)]).append(np.array(places, np.int32))
        if numbers:
            with self.path.open("ab") as file:
                file.write(np.stack(numbers, axis=1).data)
        self.rows += batch.size

    def finish(self) -> "Joined":
        numeric = [name for name in self.names if name not in self.labels]
        matrix = (
            np.memmap(self.path, float, "r", shape=(self.rows, len(numeric))) if numeric else np.empty((self.rows, 0))
        )
        texts = {
            name: Held(np.concatenate(self.places[name]), np.array(list(known), object))
            for name, known in self.texts.items()
        }
        return Joined(numeric, matrix, texts)


@dataclass(frozen=True, eq=False)
class Joined:
    numeric: list[str]
    matrix: Array  # (rows, numeric)
    texts: Mapping[str, Held]

    def at(self, rows: Array) -> dict[str, Fields]:
        """Row −1 is missing throughout."""
        matched = rows >= 0
        numbers = np.where(matched[:, None], self.matrix[rows], np.nan)
        columns: dict[str, Fields] = dict(zip(self.numeric, np.ascontiguousarray(numbers.T), strict=True))
        for name, held in self.texts.items():
            assert held.texts is not None
            places = np.where(matched, held.values[rows], 0)
            if name not in columns:
                columns[name] = held.texts[places].tolist()
            elif places.any():  # what a word among numbers means is for the variable to say
                pairs = zip(held.texts[places], as_text(columns[name]), strict=True)
                columns[name] = [word or number for word, number in pairs]
        return columns


def differing(one: Fields, other: Fields) -> Array:
    """For each row, whether two columns have other values. 01, 1 and 1.0 are one value."""
    (ours, our_words), (theirs, their_words) = _split(one), _split(other)
    differs: Array = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    if our_words or their_words:
        none = [""] * len(ours)
        differs |= [a.strip() != b.strip() for a, b in zip(our_words or none, their_words or none, strict=True)]
    return differs


def _split(fields: Fields) -> tuple[Array, list[str] | None]:
    """The numbers, and the words among them if there are any."""
    if (plain := plain_numbers(fields)) is not None:
        return plain, None
    joined = "".join(fields)
    if joined.isascii() and "_" not in joined:  # float() would read 2009_10 as a number
        try:
            return np.array([float(text or "nan") for text in fields]), None
        except ValueError:
            pass
    distinct = {written: written.strip() for written in fields}
    numbers = {written: float(text) for written, text in distinct.items() if as_number(text) is not None}
    words = {written for written, text in distinct.items() if written not in numbers and not means_no_number(text)}
    values = np.array([numbers.get(written, np.nan) for written in fields])
    return values, [written if written in words else "" for written in fields] if words else None
