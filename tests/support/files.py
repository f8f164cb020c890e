"""Reads a data file the way the loader does, without a design."""

import math

from engine.errors import InputError
from engine.ingest.fields import Labels, numbers
from engine.ingest.readers.formats import open_source
from engine.ingest.readers.options import InputSpec
from engine.ingest.readers.source import ColumnInfo, find_column


def read(path, codes=(), measures=(), under="", **keys):
    """Return the columns by name, with None for missing, and the source."""
    source = open_source(path, InputSpec.parse(keys, InputError, "input"), path.parent, under)
    names = {name: find_column(source, name, "variables") for name in (*codes, *measures)}
    labels, found = {name: Labels(names[name]) for name in codes}, {name: [] for name in measures}
    for batch in source.batches(list(names.values()), [names[name] for name in codes]):
        for column in labels.values():
            column.add(batch)
        for name in measures:
            values = numbers(batch, names[name], "variables", (), source.info.get(names[name]))
            found[name] += [None if math.isnan(value) else value for value in values.tolist()]
    for name, column in labels.items():
        blanks, written = column.blanks(source.info.get(names[name], ColumnInfo())), column.codes
        found[name] = [None if written[value] in blanks else written[value] for value in column.values]
    return found, source
