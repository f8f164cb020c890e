"""One decimal mark for a whole file, decided by the numbers that can be read in only one way."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.errors import InputError
from engine.ingest.fields import means_no_number
from engine.ingest.readers.options import InputFile
from engine.ingest.readers.packed import COMMA, POINT, Packed
from engine.ingest.readers.source import Batch


def _number(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{other} '’])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_NAMES = {".": "point", ",": "comma"}
_SPACED = re.compile(r"[ '’](?<=[0-9].)[0-9]{3}")
_NOT_PLAIN_COMMAS = re.compile(r"[^0-9,\n-]|,[0-9]*,")
EITHER, WORD = "either", "word"


class Stored(str):
    """A number that the file holds as a number, written with a point. It says nothing of how text is written."""


@dataclass(frozen=True)
class _Sighting:
    marks: str  # the decimal mark that the value implies; EITHER; or WORD for a number among words
    value: str
    column: str
    line: int

    def __str__(self) -> str:
        return f"'{self.value}' in column '{self.column}' on line {self.line:,}"


def looks_numeric(text: str) -> bool:
    return any(pattern.fullmatch(text.strip()) for pattern in _NUMBERS.values())


class Decimals:
    """Rewrites the numbers in batches of text with a decimal point and no thousands separators.

    `usual_point` is for files in which 1.234 has a decimal point unless something speaks against it. `rescan` reads
    all the columns afresh, for when the first numbers do not settle the mark.
    """

    def __init__(
        self, input_file: InputFile, usual_point: bool, rescan: Callable[[], Iterable[Batch]], stored: bool = False
    ) -> None:
        self.input_file, self.usual_point, self.rescan, self.stored = input_file, usual_point, rescan, stored
        self.mark: str | None = input_file.spec.decimal
        self.reason: _Sighting | None = None
        self.assumed = False  # a point, though no number has shown it

    def settle(self, batch: Batch, as_text: Collection[str]) -> Batch:
        columns = {}
        written = replace(batch, columns={name: self._written(batch, name) for name in batch.columns})
        if self.mark is None:
            self._decide(written, as_text)
        for name, fields in written.columns.items():
            assert not isinstance(fields, np.ndarray)
            plain = self._plain(written, name, fields, name not in as_text)
            if self.stored:
                plain = [new or old for new, old in zip(plain, batch.columns[name], strict=True)]
            columns[name] = plain
        return replace(batch, columns=columns)

    def _written(self, batch: Batch, name: str) -> Sequence[str]:
        fields = batch.columns[name]
        assert not isinstance(fields, np.ndarray)
        return ["" if isinstance(field, Stored) else field for field in fields] if self.stored else fields

    def _sightings(self, batch: Batch, name: str, numeric: bool) -> Iterator[_Sighting]:
        """The first number of each kind in a column."""
        fields = self._written(batch, name)
        if isinstance(fields, Packed) and not fields.has:
            return
        joined = "".join(fields)
        if "." not in joined and "," not in joined:
            return
        distinct, seen = dict.fromkeys(fields), set()
        numeric = numeric or all(looks_numeric(field) or means_no_number(field.strip()) for field in distinct)
        for field in distinct:
            if "." in field or "," in field:
                fits = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(field.strip())]
                marks = fits and (WORD if not numeric else EITHER if len(fits) == 2 else fits[0])
                if marks and (marks, "," in field) not in seen:
                    seen.add((marks, "," in field))
                    yield _Sighting(marks, field.strip(), name, batch.lines[fields.index(field)])

    def _decide(self, batch: Batch, as_text: Collection[str]) -> None:
        doubts = []
        for name in batch.columns:
            for seen in self._sightings(batch, name, name not in as_text):
                if seen.marks in _NAMES:
                    self._adopt(seen)
                    return
                doubts.append(seen)
        if doubts:
            self._resolve(batch, doubts)

    def _resolve(self, batch: Batch, doubts: list[_Sighting]) -> None:
        if self.usual_point and not any("," in seen.value for seen in doubts):
            self.mark, self.reason, self.assumed = ".", doubts[0], True
        elif proof := self._look_ahead(batch.columns):
            self._adopt(proof)
        elif doubt := next((d for d in doubts if d.marks == EITHER and ("," in d.value or not self.usual_point)), None):
            raise self.input_file.error(
                f"{self.input_file.path.name} has {doubt}, and nothing shows whether that mark separates decimals or "
                f'thousands. Set {self.input_file.key("decimal")} to the decimal mark, "." or ",".'
            )
        else:
            self.mark, self.reason, self.assumed = ".", doubts[0], True

    def _look_ahead(self, wanted: Collection[str]) -> _Sighting | None:
        """Columns that the manifest leaves out count only if those that it names show nothing, and they all agree."""
        others: dict[str, _Sighting] = {}
        for batch in self.rescan():
            for name in batch.columns:
                for seen in self._sightings(batch, name, False):
                    if seen.marks in _NAMES:
                        if name in wanted:
                            return seen
                        others.setdefault(seen.marks, seen)
        return others.popitem()[1] if len(others) == 1 else None

    def _adopt(self, proof: _Sighting) -> None:
        self.mark, self.reason, self.assumed = proof.marks, proof, False
        if proof.marks == ",":
            self.input_file.note(f"numbers were read with a decimal comma, as shown by {proof}.")

    def _plain(self, batch: Batch, name: str, fields: Sequence[str], numeric: bool) -> Sequence[str]:
        if isinstance(fields, Packed) and fields.has in (0, COMMA if self.mark == "," else POINT):
            return fields.with_decimal_point() if fields.has == COMMA else fields
        joined = "\n".join(fields)
        spaced = (" " in joined or "'" in joined or "’" in joined) and _SPACED.search(joined)
        if "," not in joined and not spaced and (self.mark != "," or "." not in joined):
            return fields
        if self.mark == "," and not _NOT_PLAIN_COMMAS.search(joined):
            plain = joined.replace(",", ".").split("\n")
            if len(plain) == len(fields):
                return plain
        for seen in self._sightings(batch, name, numeric):
            self._hold(batch, seen, numeric)
        mark = self.mark or "."
        known = {}
        for field in dict.fromkeys(fields):
            number = _NUMBERS[mark].fullmatch(field.strip())
            if number and not (self.assumed and number["group"] == ","):
                digits = number[0].replace(number["group"], "") if number["group"] else number[0]
                known[field] = digits.replace(",", ".")
                if number["group"]:
                    self.input_file.note(f"'{number['group']}' in numbers was read as a thousands separator.")
        return [known.get(field, field) for field in fields]

    def _hold(self, batch: Batch, seen: _Sighting, numeric: bool) -> None:
        """Stop at a number that goes against the decision."""
        if seen.marks == EITHER and self.assumed and "," in seen.value:
            self._resolve(batch, [seen])
            if self.mark == ",":  # too late for the points that were taken as decimal
                raise self._both(self.reason, "numbers such as 1.234")
        against = seen.marks in _NAMES and seen.marks != self.mark
        if self.input_file.spec.decimal is None:
            if against or (self.usual_point and self.mark == "," and seen.marks == EITHER and "." in seen.value):
                raise self._both(self.reason, seen)
        elif against and numeric:
            raise InputError(
                f"{self.input_file.key('decimal')}: {self.input_file.path.name} has {seen}, "
                f"which is not a number with a decimal {_NAMES[self.input_file.spec.decimal]}."
            )

    def _both(self, one: object, other: object) -> InputError:
        return self.input_file.error(
            f"{self.input_file.path.name} seems to have both decimal marks: {one}, and {other}. Write all its numbers "
            f'one way or, if one of these is a code, set {self.input_file.key("decimal")} to "." or ",".'
        )
