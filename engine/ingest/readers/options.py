"""The manifest's [input] table: how to read a file where the file itself does not say."""

import codecs
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from engine.errors import InputError
from engine.ingest.readers.private_copy import PrivateCopy
from engine.schema import Code, Schema


class InputSpec(Schema):
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_line: Annotated[int, Field(ge=1)] | None = None
    footer_rows: Annotated[int, Field(ge=0)] | None = None
    skip_repeated_headers: bool | None = None
    member: str | None = None
    sheet: Code | None = None
    catalog: str | None = None
    layout: dict[str, list[int]] | str | None = None
    ragged: bool | None = None
    positions: Literal["bytes", "characters"] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not an encoding; try 'utf-8', 'windows-1252' or 'utf-16'") from None
        return codecs.lookup(name).name.removesuffix("-sig")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        given = "\t" if given in ("tab", "\\t") else given
        if given is not None and (len(given) != 1 or given in '"\r\n\0' or given.isalnum()):
            raise ValueError('give one character, such as ";", or "tab"')
        return given


@dataclass(frozen=True)
class InputFile:
    """One file with its options, and the wording of what is said about it."""

    path: Path
    spec: InputSpec
    folder: Path
    under: str
    notes: list[str] = field(default_factory=list)
    member: str | None = None  # the file that was chosen in a zip archive
    copy: PrivateCopy | None = None

    @property
    def name(self) -> str:
        return f"{self.member} in {self.path.name}" if self.member else self.path.name

    @property
    def plain_path(self) -> Path:
        """Where a binary file's bytes are, once it is unpacked."""
        return self.copy.path if self.copy else self.path.absolute()

    def key(self, name: str) -> str:
        return f"{self.under}input.{name}"

    def error(self, text: str) -> InputError:
        return InputError(f"{self.under}file: {text}")

    def note(self, text: str) -> None:
        """Say it once, however often the file is read."""
        if (note := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(note)

    def allow(self, kind: str, keys: Collection[str]) -> None:
        for name, value in self.spec:
            if value is not None and name not in keys and not (name == "member" and self.member):
                raise InputError(f"{self.key(name)}: this has no effect on {self.path.name}, which is {kind}.")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
