"""Tells a note or a row of totals from the last records of a table."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from engine.ingest.readers.decimals import looks_numeric
from engine.ingest.readers.header import Row, filled
from engine.ingest.readers.options import InputFile, counted

TAIL_ROWS = 20  # the longest footer that is looked for
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totaal|totale|totalt|sum|summe|summa|somme|suma|gesamt|insgesamt|average|mean)\b.{0,20}",
    re.IGNORECASE,
)


def without_footer(rows: Iterator[Row], input_file: InputFile) -> Iterator[Row]:
    """Leave out as many of the last rows as the manifest says, not counting blank ones."""
    held: deque[Row] = deque()
    count = input_file.spec.footer_rows or 0
    for row in rows:
        if not any(map(str.strip, row[1])):
            yield row
            continue
        held.append(row)
        if len(held) > count:
            yield held.popleft()
    if held:
        input_file.note(f"skipped a footer of {counted(len(held), 'row')}, from line {held[0][0]:,}.")


def find_footer(tail: Sequence[Row], records: Callable[[], Iterable[Row]]) -> int | None:
    """Where in the last rows a footer seems to begin. `records` reads the table again, if there is cause."""
    start = len(tail)
    while start > 1 and _is_note(tail[start - 1][1]):
        start -= 1
    while start > 1 and _is_totals(tail[start - 1], tail[: start - 1], records):
        start -= 1
    return start if start < len(tail) else None


def _is_note(fields: Sequence[str]) -> bool:
    texts = filled(fields)
    return len(fields) > 2 and len(texts) == 1 and not looks_numeric(texts[0])


def _is_totals(row: Row, before: Sequence[Row], records: Callable[[], Iterable[Row]]) -> bool:
    line, fields = row

    def earlier() -> Iterator[list[str]]:
        for at, other in records():
            if at >= line:
                return
            yield other

    first = next(index for index, field in enumerate(fields) if field.strip())
    if _TOTAL.fullmatch(word := fields[first].strip()):
        return all(other[first].strip() != word for other in earlier())  # else it is a category like any other
    # With no such word, it takes a gap where other rows have none, and numbers that are the sums of their columns.
    if not any(not field.strip() and all(other[i].strip() for _, other in before) for i, field in enumerate(fields)):
        return False
    stated = {i: _value(field) for i, field in enumerate(fields) if looks_numeric(field)}
    stated = {i: value for i, value in stated.items() if value > max(_value(other[i]) for _, other in before)}
    if len(before) < 3 or 2 * len(stated) < len(filled(fields)):
        return False
    sums = dict.fromkeys(stated, 0.0)
    for other in earlier():
        for index in sums:
            sums[index] += _value(other[index])
    return 2 * sum(math.isclose(sums[index], value, rel_tol=1e-4) for index, value in stated.items()) >= len(stated)


def _value(field: str) -> float:
    try:
        return float(field.replace(",", "."))
    except ValueError:
        return 0.0
