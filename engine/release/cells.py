"""The last steps of a table's cells: each is judged, and then keeps its numbers or loses them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

from engine.disclosure.primary import Rule
from engine.disclosure.profiles.protocol import Profile
from engine.domain.layout import shown_places
from engine.domain.periods import across_a_break, period_sets
from engine.estimation.boundaries import cut_variables
from engine.estimation.estimates import Estimates
from engine.estimation.small_samples import Evidence
from engine.messages import ENGLISH, Language
from engine.microdata.made_labels import ALL
from engine.microdata.survey import Survey
from engine.query import Interval
from engine.release.cautions import Cautions
from engine.release.figures import add_extras, figures, mark_undefined
from engine.release.file_shares import FileShares
from engine.release.over_time import ACROSS_A_BREAK
from engine.release.protected_table import ProtectedTable
from engine.release.reliability import judge
from engine.release.types import Category, Cell, Dimension
from engine.release.verdicts import WITHHELD, Verdicts


@dataclass(frozen=True, eq=False)
class Judged:
    """The cells that an answer lists."""

    estimates: Estimates
    verdicts: Verdicts
    cautions: Cautions

    @property
    def interval(self) -> Interval:
        return self.cautions.evidence.interval


def judge_table(table: ProtectedTable, survey: Survey, profile: Profile, file_shares: FileShares) -> Judged:
    """The first verdict on a cell stands, so the gravest come first."""
    query, layout, listed, policy = table.query, table.layout, table.listed, profile.policy
    estimates, rule = table.protected.estimates, table.protected.rule
    if len(listed) < len(rule):
        estimates, rule = estimates.at(listed), rule[listed]
    shares = cache(lambda: file_shares.of(survey, profile, layout)[listed])
    # A group that is cut at quantiles may hold a whole tail, however mild the skewness of the file.
    usual: Interval = "skew" if cut_variables(survey, layout.variables) else survey.design.interval
    evidence = Evidence(survey, query, query.interval or usual, shares)
    verdicts, cautions = Verdicts(len(rule)), Cautions(policy, table.statistic, evidence)
    verdicts.mark(rule != Rule.NONE, "confidential", WITHHELD)
    mark_undefined(estimates, verdicts)
    judge(policy, table.statistic, estimates, verdicts, evidence)
    cautions.flag(estimates, verdicts)
    if survey.periods:
        verdicts.mark(across_a_break(survey, period_sets(layout))[listed], "caution", ACROSS_A_BREAK)
    return Judged(estimates, verdicts, cautions)


def dimensions_of(table: ProtectedTable, language: Language = ENGLISH) -> list[Dimension]:
    return [
        Dimension(
            axis.variable.name,
            axis.variable.label,
            "by" if table.query.has_margin(axis.variable.name) else "of",
            [Category(axis.codes[place], axis.labels[place]) for place in places if place < len(axis.codes)],
            language.say(ALL),
        )
        for axis, places in zip(table.layout.axes, shown_places(table.layout, table.query), strict=True)
    ]


def cells_of(table: ProtectedTable, judged: Judged, dimensions: Sequence[Dimension]) -> list[Cell]:
    query, estimates = table.query, judged.estimates
    limits = judged.cautions.limits(estimates, query.confidence)
    shown = figures(estimates, limits, judged.verdicts, judged.cautions.policy.shows_n)
    add_extras(shown, estimates, query.include)
    names = query.dimensions
    keys = [dict(zip(names, codes, strict=True)) for codes in product(*(each.labels for each in dimensions))]
    return [{"key": key, **figure} for key, figure in zip(keys, shown, strict=True)]
