"""The bytes of a file, whether it is plain, compressed or in a zip archive."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from engine.errors import InputError, nearest
from engine.ingest.readers.options import InputFile
from engine.ingest.readers.private_copy import PrivateCopy

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# zipfile raises RuntimeError for an encrypted member or an unknown compression, and ValueError for a bad offset.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_DOCUMENTS = (".pdf", ".doc", ".docx", ".rtf", ".htm", ".html", ".md")
# What producers pack with their data: catalogues, codebooks and the programs that read it.
_COMPANION = re.compile(r"\.(sas7bcat|sas|sps|do|dct|r|xml|cbk)$|(^|/)(read_?me|licen[cs]e)(\.txt)?$", re.IGNORECASE)


def _opener(start: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((opener for signature, opener in _COMPRESSIONS.items() if re.match(signature, start)), None)


def is_compressed(start: bytes) -> bool:
    return _opener(start) is not None


def plain_name(name: str) -> PurePosixPath:
    """What a compressed file is called once it is unpacked."""
    return PurePosixPath(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", name))


def archive_names(input_file: InputFile) -> list[str]:
    """Its files, without folders and hidden files."""
    try:
        with zipfile.ZipFile(input_file.path) as archive:
            return [n for n in archive.namelist() if not n.endswith("/") and not n.rpartition("/")[2].startswith(".")]
    except DAMAGE as error:
        raise input_file.error(f"{input_file.path.name} is cut short or damaged: {error}.") from None


def choose_member(input_file: InputFile, files: list[str]) -> str:
    key, archive = input_file.key("member"), input_file.path.name
    if (wanted := input_file.spec.member) is not None:
        holder = wanted.rpartition("/")[0]
        if holder in files and holder.lower().endswith((".rda", ".rdata", ".rds")):  # survey.rda/adults
            return holder
        if wanted not in files:
            raise InputError(f"{key}: {archive} has no file '{wanted}'. {nearest(wanted, files)}")
        return wanted
    data = [name for name in files if not name.lower().endswith(_DOCUMENTS)]
    data = [name for name in data if not _COMPANION.search(name)] or data
    if not data:
        raise input_file.error(f"{archive} holds no data file{', only ' * bool(files)}{', '.join(files[:5])}.")
    if len(data) > 1:
        raise InputError(f"{key}: {archive} holds several files. Name one of: {', '.join(data[:50])}.")
    return data[0]


@contextmanager
def open_bytes(input_file: InputFile) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """Also gives a function for the share of the file that has been read."""
    with ExitStack() as stack:
        raw: IO[bytes]
        if input_file.member is None:
            raw, size = stack.enter_context(input_file.path.open("rb")), input_file.path.stat().st_size
        else:
            archive = stack.enter_context(zipfile.ZipFile(input_file.path))
            entry = archive.getinfo(input_file.member)
            if entry.flag_bits & 1 or entry.compress_type not in _ZIP_METHODS:
                how = "has a password" if entry.flag_bits & 1 else "is packed by a method that is not read (Deflate64?)"
                raise input_file.error(f"{input_file.name} {how}. Unpack it first.")
            raw, size = stack.enter_context(archive.open(entry.filename)), entry.file_size
        opener = _opener(raw.read(8))
        raw.seek(0)
        yield opener(raw) if opener else raw, lambda: raw.tell() / max(1, size)


def first_bytes(input_file: InputFile) -> bytes:
    """As they are once unpacked."""
    try:
        with open_bytes(input_file) as (stream, _):
            return stream.read(4096)
    except InputError:
        raise
    except DAMAGE as error:
        raise _damaged(input_file, error) from None


def _damaged(input_file: InputFile, error: Exception) -> InputError:
    return input_file.error(f"{input_file.name} cannot be read, and may be cut short or damaged: {error}.")


def _blocks(input_file: InputFile) -> Iterator[bytes]:
    try:
        with open_bytes(input_file) as (stream, _):
            while block := stream.read(1 << 20):
                yield block
    except DAMAGE as error:
        raise _damaged(input_file, error) from None


def unpacked(input_file: InputFile) -> InputFile:
    """The same file, with its plain bytes where a reader can seek in them."""
    with input_file.path.open("rb") as file:
        if input_file.member is None and not is_compressed(file.read(8)):
            return input_file
    try:
        return replace(input_file, copy=PrivateCopy(_blocks(input_file)))
    except OSError as error:
        raise input_file.error(
            f"{input_file.name} cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR."
        ) from None
