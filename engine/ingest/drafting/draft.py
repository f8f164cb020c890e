"""From a survey's files to a draft of their manifest."""

from collections.abc import Sequence
from pathlib import Path

from engine.errors import InputError
from engine.ingest.drafting.entries import Ask, Draft, nobody, settled
from engine.ingest.drafting.files import DataFile
from engine.ingest.drafting.grouping import group_files
from engine.ingest.drafting.levels import draft_levels
from engine.ingest.drafting.series.combine import draft_series
from engine.ingest.drafting.sets import with_sets
from engine.ingest.manifest import OPEN
from engine.progress import Progress


def draft_manifest(
    files: Sequence[DataFile],
    folder: Path,
    replicates: DataFile | None = None,
    progress: Progress = lambda stage, done: None,
    disclosure_profile: str = "suppress",
    ask: Ask = nobody,
) -> Draft:
    """`folder` is where the manifest will lie."""
    groups = group_files(files, progress, ask)
    if len(groups) == 1:
        draft = draft_levels(groups[0], folder, replicates, progress, disclosure_profile, ask)
    elif replicates:
        raise InputError(
            f"--replicate-file serves one period, and these files make {len(groups)}. List each period's file of "
            "replicate weights among the others, and it will be joined."
        )
    else:
        draft = draft_series(groups, folder, progress, disclosure_profile, ask)
    for period in draft.periods:
        period.entries[:] = settled(period.entries, ask, under=f"periods.{period.entries[0].value}.")
    draft.top[:] = settled(draft.top, lambda entry, columns: OPEN if entry.key == "levels" else ask(entry, columns))
    if draft.protection.masked:
        draft.protection.masking[:] = settled(draft.protection.masking, ask, [each.name for each in draft.variables])
    return with_sets(draft)
