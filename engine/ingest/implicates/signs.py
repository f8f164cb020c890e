"""Signs that a file stacks implicates. Taken for separate records, they give standard errors far too small."""

from collections.abc import Iterable, Iterator

import numpy as np

from engine.arrays import Array
from engine.ingest.intake import Intake
from engine.ingest.manifest import Manifest
from engine.ingest.side_columns import COPIES
from engine.microdata.repeats import COARSE, beyond_chance

MOST_IMPLICATES = 100
MOST_COMPARED, FEWEST_COMPARED = 2000, 30  # records
MOST_COLUMNS = 40
ALIKE = 0.3  # the least agreement beyond chance: seldom is more than two thirds of a column imputed
SHARE_ALIKE = 0.75  # of the columns; a sum of many imputed parts may differ in every record


def evenly(counts: Iterable[int]) -> int:
    """The number of a column's values, if they are few and all as common as each other; otherwise 0."""
    sizes = [count for count in counts if count]
    return len(sizes) if 2 <= len(sizes) <= MOST_IMPLICATES and min(sizes) == max(sizes) > 1 else 0


def near_copies(columns: Iterable[Array], ours: Array, theirs: Array, loosely: bool = False) -> bool:
    """Whether pairs of rows agree on most columns, and among them on one with many values, as no panel's waves do.

    `loosely` is for a file of a few answers, where one column may be all that there is to go by.
    """
    alike, fine = [], False
    for values in columns:
        first, second = values[ours[:MOST_COMPARED]], values[theirs[:MOST_COMPARED]]
        known = ~(np.isnan(first) | np.isnan(second))
        first, second = first[known], second[known]
        chance = np.sum(first == np.roll(second, 1))
        if len(first) >= FEWEST_COMPARED and chance < 0.75 * len(first):
            alike.append(beyond_chance(np.sum(first == second), chance, len(first), ALIKE))
            fine |= alike[-1] and chance <= 2 * COARSE * len(first)
    enough = len(alike) > 0 if loosely else fine and len(alike) > 1
    return bool(enough and np.mean(alike) >= SHARE_ALIKE)


def undeclared_implicates(manifest: Manifest, intake: Intake) -> list[str]:
    if manifest.implicates or not (sign := next(_signs(manifest, intake), None)):
        return []
    return [
        f"The file looks like stacked implicates of imputed data: {sign}. Every row counts as a record, so standard "
        "errors are too small and the rules count one respondent several times. If it is, add "
        "implicates = { column, key } to the manifest."
    ]


def _signs(manifest: Manifest, intake: Intake) -> Iterator[str]:
    rows = np.flatnonzero(intake.weight)
    for key, labels in intake.labels.items():
        if key.startswith(COPIES) and (count := evenly(np.bincount(labels.values[rows]).tolist())):
            yield f"the column '{labels.column}' parts it into {count} sets of the same size"
    if manifest.respondent_id or manifest.levels:  # the owner has said why its rows are alike
        return
    served = {key: labels.values for key, labels in intake.labels.items() if key.startswith("variables.")}
    served |= {key: draws[0] for key, draws in intake.numbers.items() if key.startswith("variables.")}
    columns = list(served.values())[:: 1 + len(served) // MOST_COLUMNS]
    for count in range(MOST_IMPLICATES, 1, -1):
        for first, *others in () if len(rows) % count else (rows.reshape(-1, count).T, rows.reshape(count, -1)):
            if all(near_copies(columns, first, other) for other in others):
                yield f"its rows are {count} near copies of {len(first):,} records"
