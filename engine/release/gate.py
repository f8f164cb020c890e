"""The one way from a query to a Release: resolve, admit, select, estimate, protect, judge."""

from copy import copy
from dataclasses import asdict, replace
from functools import cached_property, partial
from itertools import pairwise

from engine.arrays import Array
from engine.disclosure.admission import admit_options, check_combinations
from engine.disclosure.policy import Policy
from engine.disclosure.profiles.protocol import Profile
from engine.disclosure.profiles.registry import PROFILES
from engine.domain.formula import Formula, resolve_model
from engine.domain.layout import Layout, resolve_table, shown_places
from engine.domain.periods import covered, covered_codes, for_estimating
from engine.estimation.boundaries import cut_variables
from engine.estimation.size import check_pairs, check_size
from engine.estimation.statistics.registry import statistic_of
from engine.messages import Message
from engine.microdata.inherited import has_parents_weight
from engine.microdata.periods import PERIOD
from engine.microdata.relative_weights import relative_periods
from engine.microdata.survey import Survey
from engine.query import ModelQuery, Query, TableQuery
from engine.release import wording
from engine.release.cells import Judged, cells_of, dimensions_of, judge_table
from engine.release.comparisons import compare, resolve_pairs
from engine.release.cost import Cost, model_cost, table_cost
from engine.release.file_shares import FileShares
from engine.release.independence import independence, tested_layout
from engine.release.levels import check_rate, cut_level_notes, level_note
from engine.release.limits import fixed_notes, interval_name, interval_notes
from engine.release.linking import level_notes
from engine.release.models import release_model
from engine.release.period_wording import period_notes
from engine.release.predictions import Predictions
from engine.release.protected_table import ProtectedTable, protect_table, standard_population
from engine.release.references import References
from engine.release.titles import table_title, with_periods
from engine.release.trends import trend_sets, trends
from engine.release.types import Methods, ModelRelease, Provenance, TableRelease


class Gate:
    """One dataset version under one policy version."""

    def __init__(self, survey: Survey, policy: Policy, secret: bytes, provenance: Provenance) -> None:
        self.policy, self.provenance = policy, provenance
        self._profiles: dict[tuple[str | None, str | None], Profile] = {}
        for sample in survey.samples:
            wider = self._profiles[sample.identity[0], sample.subsample.within] if sample.subsample else None
            self._profiles[sample.identity] = PROFILES[policy.profile](sample.with_pseudo_psus, policy, secret, wider)
        for (_, subsample), profile in self._profiles.items() if survey.levels else ():
            profile.relate(partial(list, [each for key, each in self._profiles.items() if key[1] == subsample]))
        self.profile, self._file_shares = self._profiles[survey.identity], FileShares()
        self._references = References()
        self._serve(survey)

    def _serve(self, survey: Survey) -> None:
        self.survey, self._samples = survey, survey.samples  # `within` leaves the samples whole
        # Queries are resolved against these alone, so that no error or hint tells of a variable that is not served.
        served = {name: variable for name, variable in survey.codebook.items() if self.policy.serves(name)}
        self.codebook = replace(survey, variables=served, subsamples={}, levels={})
        self.served = replace(self.codebook, variables={n: v for n, v in served.items() if n in survey.variables})

    def relabelled(self, survey: Survey) -> "Gate":
        """For its own survey in other words. It shares the profiles, and all that they remember."""
        gate = copy(self)
        gate._serve(survey)
        return gate

    def within(self, sample: Survey) -> "Gate":
        """For the audit: it answers every query from one of the survey's samples, whatever variables it names."""
        gate = copy(self)
        served = {name: variable for name, variable in sample.variables.items() if self.policy.serves(name)}
        gate.survey = replace(sample, subsamples={}, levels={})
        gate.codebook = gate.served = replace(gate.survey, variables=served)
        return gate

    def sample_for(self, query: Query, layout: Layout) -> tuple[Survey, Profile]:
        """The sample whose weight the query's variables need, with the design of its periods; and its profile."""
        sample = self.survey.narrowest(query.variables & self.codebook.variables.keys(), query.level)
        return self._estimating(sample, layout), self._profiles[sample.identity]

    def _estimating(self, sample: Survey, layout: Layout) -> Survey:
        """With the design of its periods, and the higher levels in which its variables were cut at quantiles."""
        survey, level = for_estimating(sample, layout), sample.identity[0]
        names = [each.name for each in cut_variables(sample, layout.variables) if each.level != level]
        above = {name: self.survey.narrowest([name]) for name in names if self.survey.levels}
        return replace(survey, cut_above=above) if above else survey

    def _denominator_for(self, query: TableQuery, layout: Layout) -> tuple[Survey, Profile] | None:
        """Likewise for the denominator of a rate between levels."""
        apart = statistic_of(query).level_apart(self.sample_for(query, layout)[0], query)
        if apart is None or (level := self.survey.by_level.get(self.survey.codebook[apart].level or "")) is None:
            return None
        names = {
            name
            for name in query.variables
            if any(name in each.variables for each in (level, *level.subsamples.values()))
        }
        sample = self.survey.narrowest(names, level.identity[0])
        return self._estimating(sample, layout), self._profiles[sample.identity]

    def table(self, query: TableQuery) -> TableRelease:
        return self.release(self.protect_table(query))

    def admit(self, query: TableQuery) -> Layout:
        """Raise whatever is wrong with a query, before any record is selected."""
        statistic_of(query)
        check_combinations(self.policy, query)
        layout = resolve_table(self.codebook, query)
        survey, profile = self.sample_for(query, layout)
        admit_options(survey, self.policy, query)
        profile.worded_as(survey).admit(query, layout)
        statistic_of(query).admit(self._samples, query)
        check_size(survey, layout, query)
        shown_places(layout, query)
        if above := self._denominator_for(query, layout):
            check_rate(query, above[0], self._on_one_scale(survey, above[0], layout))
        if query.standardize:
            standard_population(query.standardize, layout)
        if query.compare:
            check_pairs(survey, layout, query, resolve_pairs(query, layout))
        if query.test:
            tested_layout(layout)
        if query.trend:
            trend_sets(layout)
        return layout

    def title(self, query: TableQuery, layout: Layout) -> Message:
        survey, _ = self.sample_for(query, layout)
        title = table_title(survey, query, self._is_relative(query, layout))
        return with_periods(title, survey, layout, PERIOD in query.crossed)

    def _is_relative(self, query: TableQuery, layout: Layout) -> bool:
        """Whether it adds up weights that are not scaled to a population, in any period that it covers."""
        return statistic_of(query).additive and any(self._relative(self.sample_for(query, layout)[0], layout))

    def _relative(self, sample: Survey, layout: Layout) -> list[bool]:
        """Whether a sample has such weights, in each period."""
        level, subsample = sample.identity
        relative = self._relative_periods[level, None] | self._relative_periods[level, subsample]
        return list(map(bool, relative & covered(layout) if self.survey.periods else relative))

    def _on_one_scale(self, below: Survey, above: Survey, layout: Layout) -> bool:
        """Weights that are not a population's may each be scaled to their own sample, unless one is the other."""
        if not any(self._relative(below, layout) + self._relative(above, layout)):
            return True
        lineage = below.level.lineage if below.level else ()
        levels = [self.survey.by_level[name] for name in lineage[: lineage.index(above.identity[0]) + 1]]
        return all(has_parents_weight(child, parent) for child, parent in pairwise(levels))

    @cached_property
    def _relative_periods(self) -> dict[tuple[str | None, str | None], Array]:
        return {sample.identity: relative_periods(sample) for sample in self._samples}

    def protect_table(self, query: TableQuery) -> ProtectedTable:
        layout = self.admit(query)
        return protect_table(*self.sample_for(query, layout), query, layout, self._denominator_for(query, layout))

    def release(self, table: ProtectedTable) -> TableRelease:
        query, layout, statistic = table.query, table.layout, table.statistic
        survey, profile = self.sample_for(query, layout)
        judged = judge_table(table, survey, profile, self._file_shares)
        dimensions = dimensions_of(table, survey.language)
        cells = cells_of(table, judged, dimensions)
        compared = judged.cautions.for_comparing(judged.estimates, cells) if query.compare or query.trend else None
        method = self._methods(survey, layout, query, interval_name(statistic, judged.interval, judged.estimates))
        unit = statistic.unit_in(survey, query)
        return TableRelease(
            title=self.title(query, layout),
            method=method,
            notes=self._method_notes(survey, method) + self._table_notes(survey, table, judged),
            query=query,
            unit=unit,
            dimensions=dimensions,
            cells=cells,
            comparisons=compare(profile, table, compared, query.compare) if compared and query.compare else [],
            tests=[independence(survey, profile, query, layout)] if query.test else [],
            trends=trends(profile, table, compared, unit) if compared and query.trend else [],
            measure_unit=survey.variables[query.measure].unit if query.measure else None,
        )

    def admit_model(self, query: ModelQuery) -> Formula:
        """As `admit` does for a table."""
        check_combinations(self.policy, query)
        formula = resolve_model(self.codebook, query)
        survey, profile = self.sample_for(query, formula.domain)
        admit_options(survey, self.policy, query)
        profile.worded_as(survey).admit(query, formula.crossed)
        if query.predict:
            Predictions(survey, profile, formula, query.predict)
        return formula

    def cost(self, query: TableQuery | ModelQuery) -> Cost:
        """It raises what admitting the query would."""
        if isinstance(query, ModelQuery):
            formula = self.admit_model(query)
            return model_cost(self.sample_for(query, formula.domain)[0], self.policy.traits, formula)
        layout = self.admit(query)
        return table_cost(self.sample_for(query, layout)[0], self.policy.traits, query, layout)

    def model(self, query: ModelQuery) -> ModelRelease:
        formula = self.admit_model(query)
        survey, profile = self.sample_for(query, formula.domain)
        method = self._methods(survey, formula.domain, query, "t")
        return release_model(
            survey, profile, formula, self._file_shares, method, self._method_notes(survey, method) + level_note(survey)
        )

    def _method_notes(self, survey: Survey, method: Methods) -> list[Message]:
        return [
            *wording.method_notes(survey, method.df_method),
            *self.profile.notes,
            *wording.rounding_notes(self.policy),
        ]

    def _table_notes(self, survey: Survey, table: ProtectedTable, judged: Judged) -> list[Message]:
        return [
            *[wording.NOT_OF_THE_POPULATION] * self._is_relative(table.query, table.layout),
            *level_note(survey, self._denominator_for(table.query, table.layout)),
            *wording.table_notes(survey, self.policy, table.query),
            *cut_level_notes(survey, table.query, self._samples),
            *self._references.notes(survey, self._profiles[survey.identity], table),
            *interval_notes(table.statistic, judged.interval, judged.estimates, judged.verdicts.shown),
            *judged.cautions.notes(judged.estimates, judged.verdicts.shown),
            *fixed_notes(judged.estimates, judged.verdicts.shown),
            *period_notes(survey, table.query, table.layout, table.statistic.additive),
            *level_notes(self.policy, table),
        ]

    def _methods(self, survey: Survey, layout: Layout, query: Query, interval: str) -> Methods:
        design = survey.design
        return Methods(
            **asdict(self.provenance),
            variance_method=design.method,
            variance_description=design.name,
            replicates=None if design.linearized else design.replicates,
            df_method=query.df_method or design.df_method,
            traditional_df=design.traditional_df,
            confidence=query.confidence,
            interval=interval,
            profile=self.policy.profile,
            reliability=self.policy.reliability,
            rounding=self.policy.rounding,
            subsample=survey.subsample.name if survey.subsample else None,
            level=survey.identity[0],
            counted=survey.level.label if survey.level else None,
            periods=covered_codes(survey, layout),
        )
