"""A table query, resolved and with its records selected: all that estimating and protecting it start from."""

from dataclasses import dataclass

from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.microdata.survey import Survey
from engine.query import TableQuery


@dataclass(frozen=True, eq=False)
class Table:
    survey: Survey
    query: TableQuery
    layout: Layout
    selection: Selection

    @property
    def draws(self) -> int:
        return self.survey.draws(self.layout.measures)
