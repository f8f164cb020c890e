"""A table query, resolved and with its records selected: all that estimating and protecting it start from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from engine.domain.layout import Layout
from engine.domain.selection import Selection, select
from engine.microdata.survey import Survey
from engine.query import TableQuery


@dataclass(frozen=True, eq=False)
class Table:
    survey: Survey
    query: TableQuery
    layout: Layout
    selection: Selection

    def by_draw(self) -> Iterator[tuple["Table", int]]:
        """Once for each plausible value. Where a category has them, each places the records anew."""
        placed_anew = self.survey.draws(self.layout.variables) > 1
        for draw in range(self.survey.draws(self.layout.named)):
            if draw and placed_anew:
                layout = replace(self.layout, draw=draw)
                yield replace(self, layout=layout, selection=select(self.survey, layout)), draw
            else:
                yield self, draw
