"""When a period began and how long it lasted, from its file's name and values."""

import math
from dataclasses import dataclass
from pathlib import Path

from engine.ingest.drafting import hints
from engine.ingest.drafting.conventions import conventions
from engine.ingest.drafting.files import LONGEST_PERIOD, named_years
from engine.ingest.drafting.profile import Profile


@dataclass(frozen=True)
class Dating:
    evidence: str
    start: float | None = None
    years: float = 1

    @property
    def code(self) -> str | None:
        if self.start is None:
            return None
        return _span(math.floor(self.start), math.ceil(self.start + self.years) - 1)


def date_period(path: Path, file: Profile) -> Dating:
    for survey in conventions():
        cycle = file.find(survey.cycle) if survey.cycle else None
        if cycle and cycle.levels == 1 and (number := next(iter(cycle.codes))) in survey.cycles:
            return Dating(
                f"{cycle.name} is {number}, which in {survey.name} means these years.", *survey.cycles[number]
            )
    spans = {
        (int(column.low), int(column.high)): column.name
        for column in file.columns.values()
        if hints.SURVEY_YEAR.fits(column.name, column.info) and column.numeric and column.whole
        if 1900 <= column.low <= column.high < min(2100, column.low + LONGEST_PERIOD)
    }
    seen = " and ".join(f"{name} is {_span(*span)}" for span, name in spans.items())
    if named := named_years(path):
        # Fieldwork may run into the next year, so the values need only reach the years named.
        if any(last < named[0] or first > named[1] for first, last in spans):
            return Dating(f"The file is named for {_span(*named)}, but {seen}.")
        return _dated(f"The file is named for {_span(*named)}{f', and {seen}' if seen else ''}.", *named)
    if len(spans) == 1:
        return _dated(f"{seen}.", *next(iter(spans)))
    return Dating(f"{seen}." if seen else "Neither the file's name nor a column gives its year.")


def _dated(evidence: str, first: int, last: int) -> Dating:
    caution = " If it ran for part of each, as a school year does, correct 'start' and 'years'." * (last > first)
    return Dating(evidence + caution, first, last - first + 1)


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
