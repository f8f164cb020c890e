"""Tidy CSV."""

import csv
import io
import re

from app.exports.tidy import Source, Value, main_table
from engine.release.types import ModelRelease, TableRelease


def _inert(value: Value) -> Value:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    runs = isinstance(value, str) and re.match(r"\s*[=+\-@＝＋－＠]|[\t\r]", value)
    return f"'{value}" if runs and not re.fullmatch(r"[+-][0-9.]+", str(value)) else value


def as_csv(release: TableRelease | ModelRelease, source: Source) -> bytes:
    table, text = main_table(release), io.StringIO()
    # All text is quoted, so that a spreadsheet which splits on semicolons cannot find a formula inside a label.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, table.columns))
    writer.writerows(map(_inert, row) for row in table.rows)
    return text.getvalue().encode()
