"""A table on its way through a profile. Nothing here is public yet."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from engine.arrays import Array
from engine.disclosure.policy import Policy
from engine.disclosure.primary import Protected, Rule, first_rule
from engine.disclosure.profiles.protocol import Profile
from engine.disclosure.rounding import for_deriving
from engine.domain.layout import Layout, shown_places
from engine.domain.respondents.counting import Respondents
from engine.domain.selection import select
from engine.domain.table import Table
from engine.errors import QueryError
from engine.estimation.contrasts import standardize
from engine.estimation.estimates import Estimates
from engine.estimation.ranks import Smoothing
from engine.estimation.rates import estimate_rate, quotient, rate_of
from engine.estimation.statistics.protocol import Statistic
from engine.estimation.statistics.ratio import PER
from engine.estimation.statistics.registry import statistic_of
from engine.messages import CategoryCode, Listing, Message, VariableName
from engine.microdata.survey import Survey
from engine.query import Standardize, TableQuery

QUANTILE_BLOCK = 4


@dataclass(frozen=True, eq=False)
class ProtectedTable:
    survey: Survey  # with the design that its figures come from
    query: TableQuery
    layout: Layout
    raw: Estimates
    protected: Protected

    @property
    def statistic(self) -> Statistic:
        return statistic_of(self.query)

    @cached_property
    def listed(self) -> Array:
        """The cells that the answer has."""
        cells = np.arange(self.layout.cells).reshape(self.layout.shape)
        return np.ravel(cells[np.ix_(*shown_places(self.layout, self.query))])

    @cached_property
    def respondents(self) -> Array:
        """In each cell."""
        return Respondents(self.survey).count(self.layout, by_record=self.raw.members)

    def without_replicates(self) -> "ProtectedTable":
        """The counts and rules alone, which are small enough to keep for many tables."""
        raw = replace(self.raw, deviations=np.empty((len(self.raw.n), 0)), in_psu=np.empty((len(self.raw.n), 0)))
        return replace(self, raw=raw, protected=Protected(raw, self.protected.rule))


def protect_cells(profile: Profile, table: Table) -> tuple[Estimates, Protected]:
    """The unprotected estimates, and the protected ones before they are rounded."""
    statistic = statistic_of(table.query)
    protect = partial(profile.protect_table, table, statistic)
    smoothing = replace(smoothing_under(profile.policy), size=profile.precision.n)
    estimated = statistic.estimate_under(table, protect, smoothing)
    in_tail = np.logical_and(not profile.policy.traits.extremes, estimated.in_tail)
    too_close = np.greater(statistic.r_squared(estimated.raw), profile.policy.model_r_squared)
    rule = (table.years > 0) * first_rule(
        profile.table_rules(table, estimated.raw),
        in_tail * Rule.TAIL,
        profile.summand_rules(table, statistic),
        np.logical_and(not profile.policy.traits.close_fits, too_close) * Rule.CLOSE_FIT,
    )
    protected = profile.counted(profile.protect_derived(estimated.protected), table.layout, table.domains)
    return estimated.raw, Protected(protected, rule)


def protect_rate(profile: Profile, table: Table, above: Survey, their_profile: Profile) -> tuple[Estimates, Protected]:
    """Its numerator and its denominator must each be releasable as a total. Noise on the rate is made from theirs."""
    rate = rate_of(table, above, table.query.number(PER))
    top, bottom = protect_cells(profile, rate.numerator)[1], protect_cells(their_profile, rate.denominator)[1]
    raw, rule = estimate_rate(rate), first_rule(top.rule, bottom.rule[rate.cells])
    noisy = profile.policy.traits.noisy
    protected = profile.protect_derived(quotient(rate, top.estimates, bottom.estimates)) if noisy else raw
    return raw, Protected(replace(protected, respondents=top.estimates.respondents), rule)


def protect_table(
    survey: Survey, profile: Profile, query: TableQuery, layout: Layout, above: tuple[Survey, Profile] | None = None
) -> ProtectedTable:
    """`above` is the sample of a rate's denominator."""
    table = Table(survey, query, layout, select(survey, layout))
    raw, protected = protect_rate(profile, table, *above) if above else protect_cells(profile, table)
    statistic = statistic_of(query)
    protected = Protected(profile.precision.apply(protected.estimates, statistic.contribution), protected.rule)
    if query.standardize is None:
        return ProtectedTable(survey, query, layout, raw, protected)
    # The asker chooses the weights, and could put them all on one part. On confidential data each must be releasable.
    population = standard_population(query.standardize, layout)
    rules = protected.rule.reshape(len(population) + 1, -1)
    part_withheld = (rules != Rule.NONE).any(axis=0) & (not profile.policy.traits.withheld_parts)
    rule = first_rule(rules[-1], part_withheld * Rule.PART)
    parts, percents = for_deriving(protected.estimates), statistic.reliability == "proportion"
    average = profile.protect_derived(standardize(survey.design, parts, population, percents))
    averaged = Protected(profile.precision.apply(average, statistic.contribution), rule)
    over = layout.axes[0]
    remaining = replace(layout, axes=layout.axes[1:], keep=layout.keep | {over.variable.name: over.group >= 0})
    return ProtectedTable(survey, query, remaining, standardize(survey.design, raw, population), averaged)


def standard_population(standard: Standardize, layout: Layout) -> Array:
    codes = layout.axes[0].codes
    if set(codes) != set(standard.population):
        raise QueryError(
            Message(
                "population-incomplete",
                "Give one number for each category of {variable} that the query keeps: {categories:bare}.",
                variable=VariableName(standard.variable),
                categories=Listing([CategoryCode(code, standard.variable) for code in codes[:30]], separator=", "),
            ),
            key="standardize.population",
        )
    return np.array([standard.population[code] for code in codes])


def smoothing_under(policy: Policy) -> Smoothing:
    """No profile reads the first or last record. A confidential one gives no value that is one respondent's alone."""
    return Smoothing(trim=1) if policy.traits.extremes else Smoothing(QUANTILE_BLOCK, policy.min_n, True)
