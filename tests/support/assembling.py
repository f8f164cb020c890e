"""Assembles small files, and reads the result the way the loader does."""

import math

from engine.errors import InputError
from engine.ingest.assembly.assemble import assemble
from engine.ingest.fields import Labels, numbers
from engine.ingest.manifest import Manifest

DESIGN = {"method": "taylor", "weight": "w", "psu": "psu"}


def write_csv(path, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join("" if value is None else str(value) for value in row) + "\n" for row in rows))


def assembled(folder, codes=(), measures=(), renamed=None, **keys):
    """Return the columns by name, with None for missing, and the assembly."""
    variables = {name: {} for name in (*codes, *measures)}
    document = {"id": "a", "title": "A", "file": "people.csv", "design": DESIGN, "variables": variables} | keys
    manifest = Manifest.parse(document, InputError)
    labels, found = {name: Labels(name) for name in codes}, {name: [] for name in measures}
    with assemble(manifest, folder, folder, lambda stage, done: None, renamed) as assembly:
        source = assembly.source
        for batch in source.batches([*codes, *measures], codes):
            for column in labels.values():
                column.add(batch)
            for name in measures:
                values = numbers(batch, name, "variables", (), source.info.get(name)).tolist()
                found[name] += [None if math.isnan(value) else value for value in values]
    for name, column in labels.items():
        written = column.codes
        found[name] = [written[value] or None for value in column.values]
    return found, assembly
