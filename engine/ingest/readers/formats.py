"""Chooses the reader for a file: by what it begins with, and failing that by its suffix."""

import re
from dataclasses import replace
from pathlib import Path

from engine.errors import InputError
from engine.ingest.readers import table
from engine.ingest.readers.container import (
    ZIP,
    archive_names,
    choose_member,
    first_bytes,
    is_compressed,
    plain_name,
    unpacked,
)
from engine.ingest.readers.delimited import Delimited
from engine.ingest.readers.fixed_width import FixedWidth, looks_fixed
from engine.ingest.readers.labelled import Labelled
from engine.ingest.readers.layout_files import KINDS, data_file_of, is_layout, layout_kind, layout_of, read_layout
from engine.ingest.readers.options import InputFile, InputSpec
from engine.ingest.readers.other_kinds import other_archive, other_kind
from engine.ingest.readers.parquet import Parquet
from engine.ingest.readers.r_frame import R_SIGNATURE, RFrame
from engine.ingest.readers.sas import Sas
from engine.ingest.readers.source import Source
from engine.ingest.readers.spss import Spss
from engine.ingest.readers.stata import Stata
from engine.ingest.readers.text import Text
from engine.ingest.readers.transport import Transport
from engine.ingest.readers.workbook import MAIN_PART, Workbook

__all__ = ["data_file_of", "is_layout", "open_source"]

# Each reader, with the first bytes and the suffixes of its files.
_BINARY: list[tuple[type[Labelled | Parquet | RFrame], bytes, tuple[str, ...]]] = [
    (Parquet, rb"PAR1", (".parquet",)),
    (Spss, rb"\$FL[23]", (".sav", ".zsav")),
    (Stata, rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", (".dta",)),
    (Sas, rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",)),
    (Transport, rb"HEADER RECORD\*{7}LIB", (".xpt",)),
    (RFrame, R_SIGNATURE, (".rda", ".rdata", ".rds")),
]


def open_source(path: Path, spec: InputSpec, folder: Path, under: str = "") -> Source:
    """Files that `spec` names are relative to `folder`. `under` goes before the manifest keys in messages."""
    input_file = InputFile(path, spec, folder, under)
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{under}file: cannot read {path}: {error.strerror}.") from None
    if start.startswith(ZIP):
        return _from_archive(input_file)
    if is_compressed(start):
        return _from_content(input_file, first_bytes(input_file), packed=True)
    return _from_content(input_file, start, packed=False)


def _from_archive(input_file: InputFile) -> Source:
    names = archive_names(input_file)
    if MAIN_PART in names:
        input_file.allow("an Excel workbook", ("sheet", *table.KEYS))
        return Workbook(input_file)
    if what := other_archive(names):
        raise input_file.error(f"{input_file.name} is {what}.")
    input_file = replace(input_file, member=choose_member(input_file, names))
    return _from_content(input_file, first_bytes(input_file), packed=True)


def _from_content(input_file: InputFile, start: bytes, packed: bool) -> Source:
    suffix = plain_name(input_file.member or input_file.path.name).suffix.lower()
    reader = next((reader for reader, signature, _ in _BINARY if re.match(signature, start)), None)
    if reader is None:
        if not packed and (kind := layout_kind(input_file.path)):
            data = data_file_of(input_file.path)
            raise input_file.error(
                f"{input_file.name} is {KINDS[kind]}, which holds no records. Name the data file"
                f"{f' ({data.name})' if data else ''} here, and this one in {input_file.key('layout')}."
            )
        if what := other_kind(start, suffix):
            raise input_file.error(f"{input_file.name} is {what}.")
        if not packed and suffix in (".zip", ".xlsx", ".xlsm"):
            return _from_archive(input_file)
        # Producers call packed text .dta as well, so a suffix counts there only if the bytes are not text.
        if not packed or b"\0\0\0\0" in start:
            reader = next((reader for reader, _, suffixes in _BINARY if suffix in suffixes), None)
    if reader is None:
        return _from_text(input_file)
    input_file.allow(reader.kind, reader.keys)
    return reader(unpacked(input_file))


def _from_text(input_file: InputFile) -> Source:
    spec = input_file.spec
    if spec.layout is not None:
        keys = ("encoding", "layout", "ragged", "positions", "decimal", "header_line", "footer_rows")
        input_file.allow("fixed-width text", keys)
        return FixedWidth(input_file, read_layout(input_file))
    input_file.allow("delimited text", ("encoding", "delimiter", *table.KEYS))
    text = Text(input_file)
    if spec.delimiter is None and spec.header_line is None and looks_fixed(text):
        beside = layout_of(input_file.path)
        raise input_file.error(
            f"{text.name} has no column names and no delimiter, so it looks like fixed-width text, which needs a "
            f"layout. Name its SAS input program or DDI codebook{f' ({beside.name}?)' if beside else ''} in "
            f"{input_file.key('layout')}, or list the columns' positions there."
        )
    return Delimited(input_file, text)
