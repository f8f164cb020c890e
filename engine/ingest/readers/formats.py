"""Chooses the reader for a file: by what it begins with, and failing that by its suffix."""

import re
from pathlib import Path

from engine.errors import InputError
from engine.ingest.readers import table
from engine.ingest.readers.container import GZIP, ZIP, archive_names, choose_member
from engine.ingest.readers.delimited import Delimited
from engine.ingest.readers.fixed_width import FixedWidth
from engine.ingest.readers.labelled import Labelled
from engine.ingest.readers.layout_files import data_file_of, is_layout
from engine.ingest.readers.options import InputFile, InputSpec
from engine.ingest.readers.parquet import Parquet
from engine.ingest.readers.sas import Sas
from engine.ingest.readers.source import Source
from engine.ingest.readers.spss import Spss
from engine.ingest.readers.stata import Stata
from engine.ingest.readers.text import Text
from engine.ingest.readers.transport import Transport
from engine.ingest.readers.workbook import MAIN_PART, Workbook

__all__ = ["data_file_of", "is_layout", "open_source"]

# Each reader, with the first bytes and the suffixes of its files.
_BINARY: list[tuple[type[Labelled | Parquet], bytes, tuple[str, ...]]] = [
    (Parquet, rb"PAR1", (".parquet",)),
    (Spss, rb"\$FL[23]", (".sav", ".zsav")),
    (Stata, rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", (".dta",)),
    (Sas, rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",)),
    (Transport, rb"HEADER RECORD\*{7}LIB", (".xpt",)),
]
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx without a password",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue, which holds labels and no data. Name the .sas7bdat file",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. Export it with the XPORT engine, or as .sas7bdat",
    rb"%PDF-": "a PDF document, not a data file",
    rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a": "compressed, but not with gzip or zip. Unpack it",
}


def open_source(path: Path, spec: InputSpec, folder: Path, under: str = "") -> Source:
    """Files that `spec` names are relative to `folder`. `under` goes before the manifest keys in messages."""
    input_file, suffix = InputFile(path, spec, folder, under), path.suffix.lower()
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{under}file: cannot read {path}: {error.strerror}.") from None
    for signature, what in _REFUSED.items():
        if re.match(signature, start):
            raise input_file.error(f"{path.name} is {what}.")
    if start.startswith(ZIP):
        return _from_archive(input_file)
    reader = _by_content(start)
    if reader is None and not start.startswith(GZIP):
        if suffix in (".zip", ".xlsx", ".xlsm"):
            return _from_archive(input_file)
        reader = next((reader for reader, _, suffixes in _BINARY if suffix in suffixes), None)
    if reader is None:
        return _from_text(input_file, None)
    input_file.allow(reader.kind, reader.keys)
    return reader(input_file)


def _by_content(start: bytes) -> type[Labelled | Parquet] | None:
    return next((reader for reader, signature, _ in _BINARY if re.match(signature, start)), None)


def _from_archive(input_file: InputFile) -> Source:
    names = archive_names(input_file)
    if MAIN_PART in names:
        input_file.allow("an Excel workbook", ("sheet", *table.KEYS))
        return Workbook(input_file)
    if "xl/workbook.bin" in names or "mimetype" in names:
        raise input_file.error(f"{input_file.path.name} is a kind of workbook that cannot be read. Save it as .xlsx.")
    return _from_text(input_file, choose_member(input_file, names))


def _from_text(input_file: InputFile, member: str | None) -> Source:
    text = Text(input_file, member)
    if _by_content(text.start) or text.start.startswith(ZIP):
        raise input_file.error(f"{text.name} is not text, and only text is read while compressed. Unpack it first.")
    keys = ["encoding", "member"] if member else ["encoding"]
    if input_file.spec.layout is None:
        input_file.allow("delimited text", (*keys, "delimiter", *table.KEYS))
        return Delimited(input_file, text)
    input_file.allow(
        "fixed-width text", (*keys, "layout", "ragged", "positions", "decimal", "header_line", "footer_rows")
    )
    return FixedWidth(input_file, text)
