"""Where the records of each category, or combination of categories, lie in the design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.domain.layout import Axis, Layout
from engine.domain.selection import Selection
from engine.estimation.df.domains import Domains
from engine.estimation.df.rules import degrees_of_freedom
from engine.estimation.linearized import check_entries
from engine.estimation.models.frame import Frame
from engine.estimation.table import in_one_psu


@dataclass(frozen=True, eq=False)
class Groups:
    frame: Frame
    layout: Layout
    selection: Selection
    n: Array
    in_psu: Array  # (groups, P)
    confined: Array  # to one PSU, so that linearization and Fay's method would leave out its variance

    def df(self, groups: Array, deviations: Array, influence: Callable[[], Iterator[Array]]) -> Array:
        """By the query's rule, for figures that rest on these groups. `influence` yields (figures, records) blocks."""
        survey = self.frame.survey

        def whole_influence() -> "sparse.csr_array":
            check_entries(len(groups) * len(self.selection.rows))
            return sparse.csr_array(np.hstack(list(influence())))

        cells, n, in_psu = self.layout.containing()[groups, 0], self.n[groups], self.in_psu[groups]
        domains = Domains(survey, self.layout, self.selection, cells, n, in_psu, False, deviations, whole_influence)
        return degrees_of_freedom(self.frame.formula.query.df_method or survey.design.df_method, domains)


def grouping(frame: Frame, names: Sequence[str]) -> tuple[str, ...]:
    """Those that part the records into groups: categories, and measures that take just two values."""
    return tuple(name for name in names if name in frame.formula.axes or frame.survey.two_values(name))


def groups_of(frame: Frame, names: Sequence[str]) -> Groups:
    """With no names, the one group is the model's domain."""
    survey, axes, group = frame.survey, [], np.zeros(len(frame.rows), np.int32)
    for name in names:
        values = survey.column(name, frame.formula.domain.draw)[frame.rows]
        if axis := frame.formula.axes.get(name):
            place = axis.group[values]
        else:
            pair, sides = survey.two_values(name), ("low", "high")
            assert pair is not None
            axis, place = Axis(survey.variables[name], sides, sides, np.array([0, 1, -1]), pair[1:]), values > pair[0]
        axes.append(axis)
        group = group * len(axis.codes) + place
    layout, width = frame.formula.by(*axes), survey.design.psus + 1
    count = int(np.prod(layout.interior))
    psu_n = np.bincount(group * np.int64(width) + survey.psus_of(frame.rows), minlength=count * width).reshape(
        count, width
    )
    n = psu_n.sum(axis=1)
    selection = Selection(frame.rows, group, count)
    return Groups(frame, layout, selection, n, survey.design.placed(psu_n), in_one_psu(survey, psu_n) & (n > 0))
