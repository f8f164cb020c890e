"""Which files belong to one period, which of those holds the records, and how the others join it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np

from engine.arrays import Array
from engine.errors import InputError, listing
from engine.ingest.drafting import hints
from engine.ingest.drafting.conventions import conventions
from engine.ingest.drafting.entries import Ask, Entry, asked
from engine.ingest.drafting.files import DataFile, name_words, named_years
from engine.ingest.drafting.implicates import propose_implicates
from engine.ingest.drafting.keys import Key, Table, find_key, is_key_name, read_table
from engine.ingest.drafting.profile import profile
from engine.ingest.drafting.runs import listed, numbered_runs
from engine.ingest.file_spec import Implicates
from engine.ingest.implicates.signs import evenly
from engine.ingest.readers.source import Source
from engine.progress import Progress

MOST_COMPARED = 24  # of the columns that two files share
ALIKE = 0.5  # files that share this much of their columns are of one kind
LONG_RUN = 8  # so many numbered columns are likely to be replicates, which may change with the years


@dataclass(frozen=True)
class JoinedFile:
    file: DataFile
    on: list[str]
    key: Key
    added_columns: list[str]  # its columns that the file of records lacks
    hidden: list[str]  # those that it has too, with other values
    implicate: str | None = None  # the column that numbers its implicates, if it stacks them
    question: Entry | None = None  # whether it does, where that is not sure

    @property
    def implicates(self) -> Implicates | None:
        return Implicates(column=self.implicate, key=self.on) if self.implicate else None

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
    ask: Ask

    @cached_property
    def content(self) -> set[str]:
        """The columns that tell what kind of file it is."""
        runs = {name for run in numbered_runs(self.names, LONG_RUN) for name in run.names}
        non_keys = {low for low, name in self.names.items() if not is_key_name(name, self.source.info.get(name))}
        return non_keys - runs

    @cached_property
    def first_implicate(self) -> tuple[str, Array, Entry | None] | None:
        """Of a file of imputed answers, which has no weight: the column that numbers them, and the rows of one.

        If only its near copies show them, and no name does, there is a question for the owner too.
        """
        info, question = self.source.info, None
        if any(hints.WEIGHT.fits(name, info.get(name)) for name in self.names.values()):
            return None
        named = [name for name in self.names.values() if hints.IMPLICATE.fits(name, info.get(name))]
        if not named and (stacking := propose_implicates(profile(self.source, lambda done: None), loosely=True)):
            question = asked(stacking.entry, self.ask)
            named = [] if question.value is False else [stacking.private[0]]
        for name, values in zip(named, read_table(self.source, named, lambda done: None).values(), strict=True):
            if evenly(np.unique(values, return_counts=True)[1].tolist()):
                return name, values == values[0], question
        return None

    @cached_property
    def years(self) -> tuple[int, int] | None:
        return named_years(self.file.path)


KeyFinder = Callable[[_Opened, _Opened], Key | None]


def group_files(files: Sequence[DataFile], progress: Progress, ask: Ask) -> list[FileGroup]:
    """A group for each period, in the order in which their files were given."""
    if len(files) == 1:
        return [FileGroup(files[0])]
    opened = [_open(file, ask) for file in files]
    named = {
        low for each in opened for low, name in each.names.items() if is_key_name(name, each.source.info.get(name))
    }
    compared = {name for pair in combinations(opened, 2) for name in _worth_comparing(*pair, named)}
    tables: dict[_Opened, Table] = {}
    for each in opened:
        columns = [name for low, name in each.names.items() if low in compared]
        tables[each] = read_table(each.source, columns, partial(progress, f"Looking for keys in {each.file.path.name}"))
        if each.first_implicate:
            tables[each] = {name: values[each.first_implicate[1]] for name, values in tables[each].items()}

    @cache
    def key(records: _Opened, joined: _Opened) -> Key | None:
        return find_key(tables[records], tables[joined], named)

    ranked = sorted(opened, key=lambda each: _likelihood(each, tables[each]), reverse=True)
    periods = {anchor: {anchor} for anchor in sorted(_anchors(ranked, key), key=opened.index)}
    if len(periods) == 1:
        return [_one_table(opened, ranked, key)]
    for each in opened:
        for anchor in () if each in periods else _periods_of(each, list(periods), key, named):
            periods[anchor].add(each)
    return [
        _one_table([each for each in opened if each in period_files], ranked, key) for period_files in periods.values()
    ]


def _anchors(ranked: list[_Opened], key: KeyFinder) -> list[_Opened]:
    """One file from each period: the likeliest to have the design, and those of its kind with other records."""
    anchors = ranked[:1]

    def is_another(each: _Opened) -> bool:
        return any(_alike(each, anchor) for anchor in anchors) and all(
            (each.years and anchor.years and each.years != anchor.years) or not (key(anchor, each) or key(each, anchor))
            for anchor in anchors
        )

    while next_anchor := next((each for each in ranked if each not in anchors and is_another(each)), None):
        anchors.append(next_anchor)
    return anchors


def _alike(one: _Opened, other: _Opened) -> bool:
    shared = len(one.content & other.content)
    return shared > 1 and shared >= ALIKE * (len(one.content) + len(other.content)) / 2


def _periods_of(file: _Opened, anchors: list[_Opened], key: KeyFinder, named: set[str]) -> list[_Opened]:
    """Serial numbers may start afresh each year, so a key that matches does not settle it."""
    lookups = [key(anchor, file) for anchor in anchors]
    serves_all = all(
        join_key and not join_key.one_to_one and named.isdisjoint(join_key.columns) for join_key in lookups
    )
    if serves_all and not any(file.years and file.years == anchor.years for anchor in anchors):
        return anchors  # such as the names of regions
    dated = [anchor for anchor in anchors if not (file.years and anchor.years) or file.years == anchor.years]
    if not dated:
        raise InputError(
            f"{file.file.path.name} is named for a year that has no file like {anchors[0].file.path.name}."
        )
    words = set(name_words(file.file.path))
    fit = {
        anchor: (
            -len(join_key.differing),
            anchor.file.path.parent == file.file.path.parent,
            len(words.intersection(name_words(anchor.file.path))),
        )
        for anchor in dated
        if (join_key := key(anchor, file) or key(file, anchor))
    }
    if not fit:
        others = " Nor does it join the other periods' files." * (len(dated) > 1)
        raise InputError(_why_not(dated[0], file) + others)
    best = [anchor for anchor in fit if fit[anchor] == max(fit.values())]
    if len(best) > 1:
        raise InputError(
            f"{file.file.path.name} joins {listing([anchor.file.path.name for anchor in best])} equally well, so its "
            "period is not known. Put the year in the files' names, or each period's files in a folder of their own."
        )
    return best


def _one_table(files: list[_Opened], ranked: list[_Opened], key: KeyFinder) -> FileGroup:
    """Only the finest file can take all the others. Among files of the same units, it is the one with the design."""
    attempts = {}
    for first in sorted(files, key=ranked.index):
        keys = {other: key(first, other) for other in files if other is not first}
        if all(keys.values()):
            return FileGroup(first.file, [_joined(first, other, on) for other, on in keys.items() if on])
        attempts[first] = [other for other, on in keys.items() if on is None]
    first = min(attempts, key=lambda each: len(attempts[each]))
    raise InputError(_why_not(first, attempts[first][0]))


def _open(file: DataFile, ask: Ask) -> _Opened:
    source = file.open()
    repeats = Counter(name.strip().lower() for name in source.columns)
    names = {name.strip().lower(): name for name in source.columns if repeats[name.strip().lower()] == 1}
    return _Opened(file, source, {low: name for low, name in names.items() if low}, ask)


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
    added_columns = [name for low, name in other.names.items() if low not in first.names]
    implicate, _, question = other.first_implicate or (None, None, None)
    return JoinedFile(
        other.file, on, key, added_columns, [other.names[low] for low in key.differing], implicate, question
    )


def _why_not(first: _Opened, other: _Opened) -> str:
    shared = [name for low, name in first.names.items() if low in other.names]
    one, two = first.file.path.name, other.file.path.name
    if not shared:
        return f"{two} cannot be joined to {one}: they have no column in common. A key needs the same name in both."
    return (
        f"{two} cannot be joined to {one}. They share {listed(shared[:10])}, but no combination of these is different "
        f"in every row of {two} and leads to the same records in both."
    )
