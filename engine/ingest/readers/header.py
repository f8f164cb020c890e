"""Finds the row of column names among the first rows of a table."""

from collections import Counter
from collections.abc import Sequence

from engine.ingest.readers.decimals import looks_numeric

Row = tuple[int, list[str]]  # the line on which a row begins, and its fields
SAMPLE_ROWS = 200


def filled(fields: Sequence[str]) -> list[str]:
    return [text for field in fields if (text := field.strip())]


def reach(fields: Sequence[str]) -> int:
    """How many fields there are without the empty ones at the end."""
    return next((index for index in range(len(fields), 0, -1) if fields[index - 1].strip()), 0)


def find_header(rows: Sequence[Row]) -> int:
    """The place, among rows that are not blank, of the first that spans the table. Those before it are a title."""
    if not (tabular := [fields for _, fields in rows if len(filled(fields)) > 1]):
        return 0
    usual = Counter(map(len, reversed(tabular))).most_common(1)[0][0]
    width = max(reach(fields) for fields in tabular if len(fields) == usual)
    most = max(len(filled(fields)) for fields in tabular if len(fields) == usual)
    fullest, names = 0, 0
    for index, (_, fields) in enumerate(rows):
        texts = filled(fields)
        spans = len(texts) > max(1, most / 2)
        if spans and names > max(1, most / 2) and any(map(looks_numeric, texts)):
            break  # a record, so the names came earlier and fall short of the table
        if spans and reach(fields) >= width:
            return index
        if len(texts) >= names:
            fullest, names = index, len(texts)
    return fullest
