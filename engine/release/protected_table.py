"""A table on its way through a profile. Nothing here is public yet."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy, Profile
from engine.disclosure.primary import Protected, Rule, first_rule
from engine.disclosure.profiles.perturb import Perturb
from engine.disclosure.profiles.public_use import PublicUse
from engine.disclosure.profiles.suppress import Suppress
from engine.domain.layout import Layout
from engine.domain.selection import Selection, select
from engine.errors import QueryError
from engine.estimation.contrasts import standardize
from engine.estimation.estimates import Estimates, Fault
from engine.estimation.plausible import pool
from engine.estimation.quantile import Reading
from engine.estimation.table import estimate_shares, estimate_table
from engine.microdata.survey import Survey
from engine.query import Standardize, TableQuery

Guard = Suppress | Perturb | PublicUse
GUARDS: dict[Profile, type[Guard]] = {"suppress": Suppress, "perturb": Perturb, "public-use": PublicUse}
QUANTILE_BLOCK = 4


@dataclass(frozen=True, eq=False)
class Working:
    query: TableQuery
    layout: Layout
    raw: Estimates
    protected: Protected

    @property
    def listed(self) -> Array:
        """The cells that the answer has: all but the margin of `of`."""
        cells = np.arange(self.layout.cells)
        return cells[cells != self.layout.bases()] if self.query.of else cells

    def without_replicates(self) -> "Working":
        """The counts and rules alone, which are small enough to keep for many tables."""
        raw = replace(self.raw, deviations=np.empty((len(self.raw.n), 0)), in_psu=np.empty((len(self.raw.n), 0)))
        return replace(self, raw=raw, protected=Protected(raw, self.protected.rule))


def work_out(survey: Survey, guard: Guard, query: TableQuery, layout: Layout) -> Working:
    selection = select(survey, layout)
    if query.statistic == "quantile":
        return _quantiles(survey, guard, query, layout, selection)
    raw = estimate_table(survey, query, layout, selection)
    protected = guard.protect(query, layout, selection, raw)
    if query.standardize is None:
        return Working(query, layout, raw, protected)
    # The asker chooses the weights, and could put them all on one part. So every part must be releasable.
    population = standard_population(query.standardize, layout)
    rules = protected.rule.reshape(len(population) + 1, -1)
    rule = first_rule(rules[-1], (rules != Rule.NONE).any(axis=0) * Rule.PART)
    averaged = Protected(standardize(protected.estimates, population), rule)
    return Working(query, replace(layout, axes=layout.axes[1:]), standardize(raw, population), averaged)


def standard_population(standard: Standardize, layout: Layout) -> Array:
    codes = layout.axes[0].codes
    if set(codes) != set(standard.population):
        raise QueryError(
            f"standardize.population: give one number for each category of '{standard.variable}' that the "
            f"query keeps: {', '.join(codes[:30])}."
        )
    return np.array([standard.population[code] for code in codes])


def _reading(policy: Policy) -> Reading:
    """No profile reads the first or last record. A confidential one gives no value that is one respondent's alone."""
    return Reading(QUANTILE_BLOCK, policy.min_n, True) if policy.confidential else Reading(trim=1)


def _quantiles(survey: Survey, guard: Guard, query: TableQuery, layout: Layout, selection: Selection) -> Working:
    raws, shown = [], []
    for distribution, shares in estimate_shares(survey, query, layout, selection):
        protected = guard.protect(query, layout, selection, shares)
        shown.append(
            distribution.woodruff(protected.estimates, _reading(guard.policy), protected.estimates.value - shares.value)
        )
        raws.append(distribution.woodruff(shares, Reading()) if guard.policy.confidential else shown[-1])
    estimates = pool(shown)
    if isinstance(guard, Perturb):
        estimates = replace(estimates, df=guard.coarse_df(estimates.df))
    # Where nothing lies above a quantile its share has no variance; saying so would point at the maximum.
    tail = guard.policy.confidential & np.isin(estimates.fault, (Fault.TOO_FAR_OUT, Fault.NO_VARIANCE))
    return Working(query, layout, pool(raws), Protected(estimates, first_rule(protected.rule, tail * Rule.TAIL)))
