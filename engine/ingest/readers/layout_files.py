"""Tells a file that describes fixed-width text from a data file, and finds the data that it describes."""

import re
from pathlib import Path
from typing import Literal

_CODEBOOK = re.compile(r"\s*<.*?<(\w+:)?codeBook\b", re.DOTALL)
_STATEMENT = r"(?:\A|;|\*/)\s*"
_PROGRAM = re.compile(rf"{_STATEMENT}(?:proc\s+format|data\s[^;]+;(?s:.*?)\binfile\s|input\s+[@\w])", re.IGNORECASE)
_NAMED = re.compile(r"""\b(?:infile|filename\s+\w+)\s+(?:\w+\s+)?["']([^"'\n]+)|fileName\b[^<>]*>([^<]+)<""", re.I)
_PACKED = ("", ".gz", ".zip", ".bz2", ".xz")


def _beginning(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(1 << 20)
    except OSError:
        return ""
    return start.decode("utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")


def layout_kind(path: Path) -> Literal["sas", "ddi"] | None:
    text = _beginning(path)[:20_000]
    if "\0" in text:
        return None
    if _CODEBOOK.match(text):
        return "ddi"
    return "sas" if path.suffix.lower() == ".sas" or _PROGRAM.search(text) else None


def is_layout(path: Path) -> bool:
    """Whether it is a SAS input program or a DDI codebook."""
    return layout_kind(path) is not None


def data_file_of(layout: Path) -> Path | None:
    """The file beside a layout that it names, or else the one with its stem; packed or not, in any case."""
    named = [re.split(r"[\\/]", "".join(found).strip())[-1] for found in _NAMED.findall(_beginning(layout))]
    beside = {path.name.lower(): path for path in layout.parent.iterdir() if path.is_file() and path != layout}
    names = (*named, *(layout.stem + suffix for suffix in (".dat", ".txt", ".asc")))
    wanted = [name + packed for name in names for packed in _PACKED] + [layout.stem + ".zip"]
    return next((beside[name.lower()] for name in wanted if name.lower() in beside), None)
