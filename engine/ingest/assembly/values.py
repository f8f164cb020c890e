"""How a column of text is seen by a join or a formula: its type, and which of its values are null."""

from collections.abc import Iterable
from dataclasses import dataclass

from engine.ingest.assembly.database import Database, quoted
from engine.ingest.fields import as_number, means_no_number
from engine.ingest.readers.source import ColumnInfo

_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"
_EXACT_TYPES = ((18, "BIGINT"), (38, "HUGEINT"))  # with the digits that each can hold


def is_number(field: str) -> str:
    return f"regexp_full_match({field}, '{_NUMBER}')"


@dataclass(frozen=True)
class Seen:
    """SQL for a column, with null for a missing value."""

    text: str  # as it is written
    type: str

    @property
    def typed(self) -> str:
        return "NULL" if self.type == "NULL" else f"({self.text})::{self.type}"


@dataclass(frozen=True)
class Contents:
    """What a field holds."""

    field: str
    stores_text: bool
    words: list[str]  # its distinct values that are not numbers
    numbers: int  # how many are numbers
    number_type: str

    def marked(self, info: ColumnInfo) -> str:
        """SQL for whether `info` marks a value as missing."""
        codes = [(float(code), float(code)) for code in info.missing if as_number(code) is not None]
        number = f"CASE WHEN {is_number(self.field)} THEN {self.field}::DOUBLE END"
        ranges = [
            f"{number} BETWEEN '{low}'::DOUBLE AND '{high}'::DOUBLE"
            for low, high in dict.fromkeys((*codes, *info.missing_ranges))
        ]
        return " OR ".join([self._among(word for word in self.words if info.marks_missing(word, None)), *ranges])

    def seen(self, info: ColumnInfo) -> Seen:
        words = [word for word in self.words if not info.marks_missing(word, None)]
        blanks = [word for word in words if means_no_number(word)]
        others = {word.lower() for word in words if not means_no_number(word)}
        if not others and not self.stores_text:
            kind = self.number_type if self.numbers else "NULL"  # an empty column fits any type
        elif others <= {"true", "false"} and not self.numbers and not self.stores_text:
            kind = "BOOLEAN"
        else:
            kind, blanks = "VARCHAR", [] if others else blanks  # among words, NA is a word like any other
        return Seen(f"CASE WHEN {self.marked(info)} OR {self._among(blanks)} THEN NULL ELSE {self.field} END", kind)

    def _among(self, words: Iterable[str]) -> str:
        listed = ", ".join(map(quoted, words))
        return f"{self.field} IN ({listed})" if listed else "false"


def contents(database: Database, table: str, field: str, stores_text: bool) -> Contents:
    words = database.array(f"SELECT DISTINCT {field} FROM {table} WHERE NOT {is_number(field)}").tolist()
    ((numbers, whole, digits),) = database.rows(
        f"SELECT count(*), bool_and(regexp_full_match({field}, '[+-]?[0-9]+')), max(length(ltrim({field}, '+-0'))) "
        f"FROM {table} WHERE {is_number(field)}"
    )
    exact = next((name for most, name in _EXACT_TYPES if (digits or 0) <= most), "VARCHAR")
    return Contents(field, stores_text, words, numbers, exact if whole else "DOUBLE")
