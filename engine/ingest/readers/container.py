"""The bytes of a text file, whether it is plain, gzipped or in a zip archive."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, cast

from engine.errors import InputError, nearest
from engine.ingest.readers.options import InputFile

GZIP, ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
# zipfile raises RuntimeError for an encrypted member or an unknown compression, and ValueError for a bad offset.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_DOCUMENTS = (".pdf", ".doc", ".docx", ".rtf", ".htm", ".html", ".md")


def archive_names(input_file: InputFile) -> list[str]:
    try:
        with zipfile.ZipFile(input_file.path) as archive:
            return archive.namelist()
    except DAMAGE as error:
        raise input_file.error(f"{input_file.path.name} is cut short or damaged: {error}.") from None


def choose_member(input_file: InputFile, names: list[str]) -> str:
    files = [n for n in names if not n.endswith("/") and not n.rpartition("/")[2].startswith(".")]
    key, archive = input_file.key("member"), input_file.path.name
    if (wanted := input_file.spec.member) is not None:
        if wanted not in files:
            raise InputError(f"{key}: {archive} has no file '{wanted}'. {nearest(wanted, files)}")
        return wanted
    data = [name for name in files if not name.lower().endswith(_DOCUMENTS)]
    if not data:
        raise input_file.error(f"{archive} holds no data file.")
    if len(data) > 1:
        raise InputError(f"{key}: {archive} holds several files. Name one of: {', '.join(data[:50])}.")
    return data[0]


@contextmanager
def open_bytes(input_file: InputFile, member: str | None) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """Also gives a function for the share of the file that has been read."""
    with ExitStack() as stack:
        raw: IO[bytes]
        if member is None:
            raw, size = stack.enter_context(input_file.path.open("rb")), input_file.path.stat().st_size
        else:
            archive = stack.enter_context(zipfile.ZipFile(input_file.path))
            raw, size = stack.enter_context(archive.open(member)), archive.getinfo(member).file_size
        zipped = raw.read(2) == GZIP
        raw.seek(0)
        yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw, lambda: raw.tell() / max(1, size)
