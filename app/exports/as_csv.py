"""Tidy CSV."""

import csv
import io
import re

from app.exports.tidy import Part, Source, Value, part_table
from engine.release.types import ModelRelease, TableRelease


def _inert(value: Value) -> Value:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    runs = isinstance(value, str) and re.match(r"\s*[=+\-@＝＋－＠]|[\t\r]", value)
    return f"'{value}" if runs and not re.fullmatch(r"[+-][0-9.]+", str(value)) else value


def as_csv(release: TableRelease | ModelRelease, source: Source, part: Part | None = None) -> bytes:
    """A file holds one table, so comparisons and trends each have a file of their own."""
    table, text = part_table(release, part), io.StringIO()
    # All text is quoted, so that a spreadsheet which splits on semicolons cannot find a formula inside a label.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, table.columns))
    writer.writerows(map(_inert, row) for row in table.rows)
    return text.getvalue().encode()
