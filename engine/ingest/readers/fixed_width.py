"""Text in which each column has its positions on the line."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice

from engine.errors import InputError
from engine.ingest.readers.decimals import Decimals
from engine.ingest.readers.delimited import Delimited, plain_text
from engine.ingest.readers.footer import without_footer
from engine.ingest.readers.header import Row
from engine.ingest.readers.options import InputFile, InputSpec, counted
from engine.ingest.readers.source import BATCH_FIELDS, Batch, ColumnInfo, find_column
from engine.ingest.readers.text import Text

_DIGITS = re.compile(r"[+-]?[0-9]+")
_OTHER_MARK = re.compile(r"[.,]")


@dataclass(frozen=True)
class Span:
    first: int  # counted from 1
    last: int
    decimals: int = 0
    label: str | None = None


class FixedWidth:
    def __init__(self, input_file: InputFile, text: Text) -> None:
        self.input_file, self.text, self.notes = input_file, text, input_file.notes
        self.spans = read_layout(input_file)
        self.columns = list(self.spans)
        self.info: Mapping[str, ColumnInfo] = {name: ColumnInfo(span.label) for name, span in self.spans.items()}
        self.end = max(span.last for span in self.spans.values())

    def batches(self, columns: Sequence[str], as_text: Collection[str]) -> Iterator[Batch]:
        decimals = Decimals(self.input_file, True, lambda: self._batches(self.columns))
        for batch in self._batches(columns):
            settled = decimals.settle(batch, as_text)
            scaled = {
                name: [
                    field if _OTHER_MARK.search(written) else _implied(field, places)
                    for field, written in zip(settled.columns[name], batch.columns[name], strict=True)
                ]
                for name in columns
                if (places := self.spans[name].decimals)
            }
            yield replace(settled, columns={**settled.columns, **scaled})

    def _batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        records, start = self._records(), 0
        while part := list(islice(records, max(1, BATCH_FIELDS // max(len(columns), self.end // 50)))):
            fields = {name: self._cut(part, name) for name in columns}
            yield Batch(start, len(part), fields, self.text.done, [line for line, _ in part])
            start += len(part)

    def _cut(self, records: list[tuple[int, str | bytes]], name: str) -> list[str]:
        span, fields = slice(self.spans[name].first - 1, self.spans[name].last), []
        for line, record in records:
            field = record[span]
            try:
                fields.append(plain_text(field if isinstance(field, str) else field.decode(self.text.encoding)).strip())
            except UnicodeDecodeError:
                raise InputError(
                    f"{self.input_file.key('positions')}: column '{name}' splits a character on line {line:,}."
                ) from None
        return fields

    def _lines(self) -> Iterator[Row]:
        above = self.input_file.spec.header_line or 0
        if above:
            self.input_file.note(f"skipped {counted(above, 'line')} above the records.")
        lines = (line for block in self.text.blocks() for line in block.split("\n")[:-1])
        return islice(((number, [line]) for number, line in enumerate(lines, 1)), above, None)

    def _records(self) -> Iterator[tuple[int, str | bytes]]:
        spec, length, blank = self.input_file.spec, 0, 0
        for line, (text,) in without_footer(self._lines(), self.input_file):
            if not text.strip():
                blank += 1
                continue
            record: str | bytes = text
            if not text.isascii() and len(encoded := text.encode(self.text.encoding)) != len(text):
                if spec.positions is None and not self.text.encoding.startswith(("utf-16", "utf-32")):
                    raise self.input_file.error(
                        f"line {line:,} of {self.text.name} has {len(text):,} characters in {len(encoded):,} bytes. "
                        f'Set {self.input_file.key("positions")} to "bytes" or "characters", '
                        "whichever the layout counts."
                    )
                record = encoded if spec.positions == "bytes" else text
            length = length or len(record)
            if not spec.ragged and (len(record) != length or length < self.end):
                expected = f"the layout runs to {self.end:,}" if length < self.end else f"the first has {length:,}"
                raise self.input_file.error(
                    f"line {line:,} of {self.text.name} has {len(record):,} positions, and {expected}. If the file is "
                    f"whole and blanks were trimmed from its lines, set "
                    f"{self.input_file.key('ragged')} = true; to skip "
                    f"lines, set {self.input_file.key('header_line')} or {self.input_file.key('footer_rows')}."
                )
            yield line, record
        if blank:
            self.input_file.note(f"skipped {counted(blank, 'blank line')}.")


def _implied(field: str, places: int) -> str:
    if not _DIGITS.fullmatch(field):
        return field
    return f"{Decimal(f'{field}e-{places}'):f}".rstrip("0").rstrip(".")


def read_layout(input_file: InputFile) -> dict[str, Span]:
    layout, key = input_file.spec.layout, input_file.key("layout")
    entries = (
        _layout_file(input_file, layout) if isinstance(layout, str) else [(*e, None) for e in (layout or {}).items()]
    )
    spans: dict[str, Span] = {}
    for name, numbers, label in entries:
        if len(numbers) not in (2, 3) or not 1 <= numbers[0] <= numbers[1] or not 0 <= sum(numbers[2:]) <= 30:
            raise InputError(
                f"{key}: '{name}' has {numbers}. Give [first, last] or [first, last, decimals], counting from 1."
            )
        if name in spans:
            raise InputError(f"{key}: '{name}' is listed twice.")
        spans[name] = Span(numbers[0], numbers[1], sum(numbers[2:]), label)
    if not spans:
        raise InputError(f"{key}: it lists no columns.")
    return spans


def _layout_file(input_file: InputFile, file: str) -> list[tuple[str, list[int], str | None]]:
    key = input_file.key("layout")
    own = InputFile(input_file.folder / file, InputSpec(footer_rows=0), input_file.folder, "")
    try:
        source = Delimited(own, Text(own, None))
        present = {name.lower() for name in source.columns}
        wanted = ["name", "first", "last", *(name for name in ("decimals", "label") if name in present)]
        columns = {name: find_column(source, name, "file") for name in wanted}
        batches = list(source.batches(list(columns.values()), source.columns))
    except InputError as error:
        raise InputError(f"{key}: {str(error).removeprefix('file: ')}") from None
    entries = []
    for batch in batches:
        for index in range(batch.size):
            row = {name: batch.columns[column][index].strip() for name, column in columns.items()}
            numbers = [row["first"], row["last"], row.get("decimals") or "0"]
            if not row["name"] or not all(map(_DIGITS.fullmatch, numbers)):
                raise InputError(f"{key}: {batch.place(index)} of {file} needs a name and whole numbers.")
            entries.append((row["name"], [int(number) for number in numbers], row.get("label") or None))
    return entries
