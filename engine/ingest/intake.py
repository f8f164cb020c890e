"""One streaming pass over a file, keeping the columns that the manifest names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.fields import Labels, numbers, replicate_matrix
from engine.ingest.manifest import Manifest
from engine.ingest.readers.formats import open_source
from engine.ingest.readers.source import Batch, ColumnInfo, Source, find_column
from engine.ingest.replicate_file import KEY as JOIN_KEY
from engine.ingest.replicate_file import join_replicates
from engine.progress import Progress


@dataclass(frozen=True, eq=False)
class Intake:
    """Every row of the file, except that `replicates` has the rows with a positive weight alone."""

    weight: Array
    replicates: Array | None
    labels: dict[str, Labels]  # by manifest key
    numbers: dict[str, list[Array]]  # by manifest key, one array for each plausible value
    info: Mapping[str, ColumnInfo]  # by manifest key, what the file says of the column
    lines: Array
    warnings: list[str]

    def place(self, row: int) -> str:
        return f"row {row + 1:,}" + (f" (line {self.lines[row]:,})" if len(self.lines) else "")


def take_in(manifest: Manifest, folder: Path, spool: Path, progress: Progress) -> Intake:
    """Read the files. Replicate weights go to the file `spool`, since they may not fit in memory."""
    intake = _read(manifest, open_source(folder / manifest.file, manifest.input, folder), spool, progress)
    if manifest.replicate_file is None:
        return intake
    ids = intake.labels[JOIN_KEY]
    replicates, warnings = join_replicates(manifest, folder, ids, intake.weight, intake.place, spool, progress)
    return replace(intake, replicates=replicates, warnings=intake.warnings + warnings)


def _columns(manifest: Manifest, source: Source) -> tuple[dict[str, str], dict[str, tuple[list[str], list[str]]]]:
    """By manifest key: the columns of labels; and the columns of numbers, with their missing codes."""
    design = manifest.design
    labels = {f"design.{key}": column for key, column in design.label_columns.items()}
    numeric: dict[str, tuple[list[str], list[str]]] = {
        f"design.{k}": ([c], []) for k, c in design.number_columns.items()
    }
    if manifest.record_id:
        labels["record_id"] = manifest.record_id
    if manifest.replicate_file:
        labels[JOIN_KEY] = manifest.replicate_file.id
    for name, spec in manifest.variables.items():
        if spec.numeric:
            numeric[f"variables.{name}"] = spec.columns(name), spec.missing
        else:
            labels[f"variables.{name}"] = spec.columns(name)[0]
    return (
        {key: find_column(source, column, key) for key, column in labels.items()},
        {
            key: ([find_column(source, name, key) for name in names], missing)
            for key, (names, missing) in numeric.items()
        },
    )


def _read(manifest: Manifest, source: Source, spool: Path, progress: Progress) -> Intake:
    design = manifest.design
    weight_column = find_column(source, design.weight, "design.weight")
    own_replicates = () if manifest.replicate_file else design.replicates or ()
    replicate_columns = [find_column(source, name, "design.replicates") for name in own_replicates]
    as_text, numeric = _columns(manifest, source)
    labels = {key: Labels(column) for key, column in as_text.items()}
    wanted = [
        weight_column,
        *replicate_columns,
        *as_text.values(),
        *(n for names, _ in numeric.values() for n in names),
    ]

    weights, lines, revived = [], [], 0
    parts: dict[str, list[Array]] = {key: [] for key in numeric}
    with spool.open("wb") as spooled:
        for batch in source.batches(list(dict.fromkeys(wanted)), set(as_text.values())):
            weight = _full_weights(batch, source, weight_column)
            weights.append(weight)
            lines.append(np.array(batch.lines, np.int64))
            if replicate_columns:
                factor = weight if design.replicates_are == "factors" else 1.0
                matrix = replicate_matrix(batch, source, replicate_columns, weight > 0, factor)
                revived += int((np.nan_to_num(matrix[weight == 0]) != 0).any(axis=1).sum())
                spooled.write(matrix[weight > 0].tobytes())
            for found in labels.values():
                found.add(batch)
            for key, (names, missing) in numeric.items():
                parts[key].append(
                    np.stack([numbers(batch, name, key, missing, source.info.get(name)) for name in names])
                )
            progress("Reading", batch.done)
    if not weights:
        raise InputError("file: there is a header but no rows.")
    weight = np.concatenate(weights)
    if not (weight > 0).any():
        raise InputError(f"design.weight: column '{weight_column}' is zero in every row.")
    ignored = f"{revived:,} rows have a zero weight but replicate weights that are not zero; they count toward nothing."
    first_columns = as_text | {key: names[0] for key, (names, _) in numeric.items()}
    return Intake(
        weight=weight,
        replicates=np.memmap(spool, float, "r").reshape(-1, len(replicate_columns)) if replicate_columns else None,
        labels=labels,
        numbers={key: list(np.concatenate(parts.pop(key), axis=1)) for key in numeric},
        info={key: source.info.get(column, ColumnInfo()) for key, column in first_columns.items()},
        lines=np.concatenate(lines),
        warnings=[*source.notes, *([ignored] if revived else [])],
    )


def _full_weights(batch: Batch, source: Source, column: str) -> Array:
    weight = numbers(batch, column, "design.weight", (), source.info.get(column))
    if (bad := ~(weight >= 0)).any():
        row = int(bad.argmax())
        raise InputError(
            f"design.weight: column '{column}' is {'missing' if np.isnan(weight[row]) else 'negative'} in "
            f"{batch.place(row)}. Give a weight of 0 to rows that are out of scope."
        )
    return weight
