"""What a rule for degrees of freedom may draw on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.microdata.survey import Survey


@dataclass(frozen=True, eq=False)
class Domains:
    """For C figures: the cells of a table, or the terms of a model."""

    survey: Survey
    layout: Layout
    selection: Selection
    domain: Array  # (C,) the cell of the layout that is each figure's domain
    n: Array
    in_psu: Array  # (C, P)
    linear: bool  # a total, rather than a quotient of totals
    deviations: Array  # (C, K)
    influence: Callable[[], "sparse.csr_array"]  # (C, selected records) linearized values, up to a factor for each row

    @property
    def shares(self) -> bool:
        """Whether the figures are the layout's cells as percentages, each of the margin along its last axis."""
        return bool(self.layout.axes) and np.array_equal(self.domain, self.layout.bases())
