"""The `public-use` profile: the records are public already, so only the smallest cells are withheld."""

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Protected, Rule
from engine.domain.layout import Layout
from engine.domain.selection import Selection
from engine.estimation.estimates import Estimates
from engine.microdata.survey import Survey
from engine.query import TableQuery


class PublicUse:
    def __init__(self, survey: Survey, policy: Policy, secret: bytes) -> None:
        self.policy = policy

    def protect(self, query: TableQuery, layout: Layout, selection: Selection, estimates: Estimates) -> Protected:
        return Protected(estimates, np.maximum(self.few(estimates.members), self.few(estimates.n)))

    def few(self, n: Array) -> Array:
        """An empty cell has no one to protect: it shows as undefined, or as 0 percent."""
        return np.asarray(((n > 0) & (n < self.policy.min_n)) * Rule.FEW)
