"""A group of files as one table, and the [[join]] tables that make it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from engine.design.spec import DesignSpec
from engine.ingest.assembly.assemble import assemble
from engine.ingest.drafting.entries import DesignDraft, Entry
from engine.ingest.drafting.exclusions import MAX_CATEGORIES
from engine.ingest.drafting.grouping import FileGroup, JoinedFile
from engine.ingest.drafting.keys import is_key_name
from engine.ingest.drafting.profile import Profile
from engine.ingest.drafting.runs import listed
from engine.ingest.file_spec import Join
from engine.ingest.manifest import Manifest
from engine.ingest.readers.source import Source
from engine.progress import Progress


@contextmanager
def joined_source(group: FileGroup, progress: Progress) -> Iterator[Source]:
    """Joined as a load joins them, so that a draft sees the same columns and meets the same faults."""
    if not group.joined:
        yield group.records.open()
        return
    joins = [
        Join(file=str(each.file.path), on=each.on, input=each.file.spec(), implicates=each.implicates)
        for each in group.joined
    ]
    files_alone = Manifest.model_construct(
        id="draft",
        title="Draft",
        file=str(group.records.path),
        input=group.records.spec(),
        join=joins,
        design=DesignSpec.model_construct(method="taylor", weight=""),
        variables={},
    )
    with TemporaryDirectory() as scratch, assemble(files_alone, Path(), Path(scratch), progress) as assembly:
        yield assembly.source


def borrowed_columns(group: FileGroup) -> frozenset[str]:
    return frozenset(name for joined in group.joined if joined.other_units for name in joined.added_columns)


def key_columns(group: FileGroup, file: Profile) -> list[str]:
    """The keys that identify someone. One that looks up a state's name may be served."""
    columns = [file.columns[name] for joined in group.joined for name in joined.on if name in file.columns]
    keys = [c.name for c in columns if c.unique or c.levels > MAX_CATEGORIES or is_key_name(c.name, c.info)]
    return keys + [joined.implicate for joined in group.joined if joined.implicate]


def join_entries(joined: JoinedFile, folder: Path) -> list[Entry]:
    key = joined.key
    evidence = f"Different in each of its {key.rows:,} rows, and matches {key.matched:,} of {key.records:,} records."
    stacked = "It has each key once in every implicate of imputed data."
    implicates = (
        [joined.question or Entry("implicates", joined.implicates.model_dump(), stacked)] if joined.implicates else []
    )
    if joined.hidden:
        evidence += f" Its own {listed(joined.hidden)} can be read only with a 'prefix'."
    return [
        *(Entry(name, value) for name, value in joined.file.keys(folder).items()),
        Entry("on", joined.on[0] if len(joined.on) == 1 else joined.on, evidence),
        *implicates,
    ]


def join_notes(group: FileGroup, file: Profile, design: DesignDraft) -> list[str]:
    """The readers' notes, but not the join's on every column that two files have: `on` names those that differ."""
    names = tuple(each.path.name for each in (group.records, *(joined.file for joined in group.joined)))
    read = [note for note in file.notes if not group.joined or note.startswith(names)]
    return read + [
        f"The weight belongs to the rows of {joined.file.path.name}, which several rows of {group.records.path.name} "
        "may share. Each of those counts as a record. Check that they are what the dataset should count."
        for joined in group.joined
        if design.weight in joined.added_columns and not joined.key.one_to_one
    ]
