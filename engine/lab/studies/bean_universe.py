"""A universe laid out as in Table 3 of Bean (1975), and her two-stage samples from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from engine.arrays import Array
from engine.design.calibrate import add_by
from engine.domain.layout import Layout, full_layout, resolve_conditions
from engine.domain.selection import select
from engine.errors import InputError, QueryError
from engine.lab.poststratified import default_classes
from engine.lab.studies.options import Options
from engine.microdata.survey import Survey

# Table 3. The first eight strata are self-representing.
PSUS = np.array([1, 1, 1, 1, 1, 1, 1, 1, 14, 15, 13, 12, 13, 11, 12, 11, 13, 13, 14])
SEGMENTS = np.array([323, 324, 293, 257, 270, 191, 339, 271, 593, 592, 526, 482, 461, 449, 481, 446, 455, 502, 513])
PEOPLE = 131_575
STRATUM = np.repeat(np.arange(len(PSUS)), PSUS)  # of each PSU
DRAWS = 2 * len(PSUS)

FEWEST_SEGMENTS = 450  # which leaves the smallest PSU two
MAX_MEASURES = 8
HER_MEASURES = ("Family income", "Restricted activity days", "Physician visits", "Hospital days", "Saw a physician")
AGE_SHARES = (0.09, 0.21, 0.16, 0.24, 0.205, 0.095)  # under 5, 5-14, 15-24, 25-44, 45-64, 65 and over


@dataclass(frozen=True, eq=False)
class Universe:
    description: str
    measures: tuple[str, ...]
    psu: Array  # (segments,) ascending
    sums: Array  # (segments, 1 + 2M, classes): people, each measure's total, and the people who have each measure

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.sums.sum(axis=0))

    @property
    def people(self) -> int:
        return round(float(self.totals[0].sum()))

    @property
    def means(self) -> Array:
        numerator, denominator = np.split(self.totals[1:].sum(axis=1), 2)
        return np.asarray(numerator / denominator)

    @cached_property
    def segments(self) -> Array:
        return np.bincount(self.psu)

    @cached_property
    def chance(self) -> Array:
        """Each PSU's share of the people in its stratum."""
        size = np.bincount(self.psu, self.sums[:, 0].sum(axis=1))
        return np.asarray(size / np.bincount(STRATUM, size)[STRATUM])

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, int]:
        """The (1 + 2M, classes, 38) weighted totals of two PSUs from each stratum, and the number of people drawn.

        PSUs are drawn in proportion to size and segments at random, both with replacement. A self-representing
        PSU comes up twice, and its two sets of segments are the pseudo-PSUs.
        """
        drawn = np.searchsorted(np.cumsum(self.chance), np.arange(DRAWS) // 2 + rng.random(DRAWS))
        drawn = np.minimum(drawn, len(STRATUM) - 1)
        inflated = self.segments[drawn] / (2 * self.chance[drawn])
        taken = np.maximum(1, (inflated * size / self.people + rng.random(DRAWS)).astype(int))  # rounded at random
        first = (np.cumsum(self.segments) - self.segments)[drawn]
        chosen = self.sums[np.repeat(first, taken) + rng.integers(np.repeat(self.segments[drawn], taken))]
        totals = np.add.reduceat(chosen, np.cumsum(taken) - taken) * (inflated / taken)[:, None, None]
        return np.ascontiguousarray(np.moveaxis(totals, 0, -1)), round(chosen[:, 0].sum())


def _psus_of(segments: int) -> Array:
    """Share consecutive segments among the strata as Table 3 does, and evenly among a stratum's PSUs."""
    ends = np.cumsum((SEGMENTS / PSUS)[STRATUM]) / SEGMENTS.sum()
    return np.searchsorted(ends, (np.arange(segments) + 0.5) / segments)


def _universe(description: str, measures: tuple[str, ...], segment: Array, group: Array, values: Array) -> Universe:
    """Each person has a segment, a class and (people, M) values."""
    group = np.unique(group, return_inverse=True)[1]
    segments, classes = int(segment.max()) + 1, int(group.max()) + 1
    columns = np.column_stack([np.ones(len(group)), np.nan_to_num(values), ~np.isnan(values)])
    sums = add_by(segment * classes + group, segments * classes, columns).reshape(segments, classes, -1)
    return Universe(description, measures, _psus_of(segments), np.ascontiguousarray(sums.transpose(0, 2, 1)))


def generated(rng: np.random.Generator) -> Universe:
    """People in 24 classes of race, sex and age, with five measures of the shapes that she describes.

    The means are those of her Table 1. The spreads, the clustering and the differences between classes are ours.
    """
    psu = _psus_of(int(SEGMENTS.sum()))
    shares = rng.gamma(8, size=len(psu))
    segment = np.repeat(np.arange(len(psu)), 4 + rng.multinomial(PEOPLE - 4 * len(psu), shares / shares.sum()))

    def local(between_psus: float, between_segments: float) -> Array:
        effect = rng.normal(0, between_psus, len(STRATUM))[psu] + rng.normal(0, between_segments, len(psu))
        return np.asarray(effect[segment])

    def counts(mean: Array, shape: float) -> Array:
        return np.asarray(rng.poisson(mean * rng.gamma(shape, 1 / shape, PEOPLE)))

    def scaled(relative: Array, mean: float) -> Array:
        return np.asarray(relative * mean / relative.mean())

    minority = rng.random(PEOPLE) < special.expit(local(0.8, 2.5) - 3.6)
    female = rng.random(PEOPLE) < 0.52
    older = special.ndtr((local(0.05, 0.3) + rng.normal(size=PEOPLE)) / 1.045)
    age = np.searchsorted(np.cumsum(AGE_SHARES)[:-1], older)
    need = np.array([1.0, 0.6, 0.8, 1.0, 1.3, 1.9])[age] * (1 + 0.2 * female)
    income = np.array([0.95, 1.05, 1, 1.1, 1.05, 0.55])[age] * (1 - 0.35 * minority)
    income = np.minimum(income * np.exp(local(0.13, 0.3) + rng.normal(0, 0.45, PEOPLE)), 2.5)  # an open top class
    values = [
        scaled(income, 8400),
        26 * np.minimum(counts(scaled(need * np.exp(local(0.12, 0.3)), 0.72), 0.05), 14),  # two weeks' recall
        counts(scaled(need * np.exp(local(0.08, 0.2)), 4.68), 0.35),
        np.minimum(counts(scaled(need**2 * np.exp(local(0.08, 0.2)), 1.06), 0.035), 365),
        rng.random(PEOPLE) < special.expit(0.85 + 0.5 * np.log(need) - 0.4 * minority + local(0.12, 0.4)),
    ]
    description = f"a generated universe of {PEOPLE:,} people, poststratified by race, sex and age"
    return _universe(description, HER_MEASURES, segment, 12 * minority + 6 * female + age, np.column_stack(values))


def regrouped(survey: Survey, options: Options) -> Universe:
    """Take a dataset's records, unweighted, as the universe. Neighbours in its design stay together."""
    measures = tuple(dict.fromkeys(options.measures))
    try:
        for name in measures:
            survey.variable(name, "measures", "measure")
        keep, ranges = resolve_conditions(survey, options.where)
    except QueryError as error:
        raise InputError(str(error)) from error
    measures = measures or tuple(v.name for v in survey.variables.values() if v.kind == "measure")[:5]
    if not 0 < len(measures) <= MAX_MEASURES:
        raise InputError(f"measures: this study takes from 1 to {MAX_MEASURES} measures.")
    rows = select(survey, Layout(keep=keep, ranges=ranges)).rows
    if len(rows) < 2 * FEWEST_SEGMENTS:
        raise InputError(f"population: Bean's 149 PSUs need {2 * FEWEST_SEGMENTS} records, and there are {len(rows)}.")
    rows = rows[np.lexsort((survey.ssu[rows], survey.psu[rows]))]
    values = np.column_stack([survey.column(name)[rows] for name in measures])
    for name, column in zip(measures, values.T, strict=True):
        if not np.fmin.reduce(column) < np.fmax.reduce(column):
            raise InputError(f"measures: '{name}' does not vary in this population.")
    classes = default_classes(survey, 3)
    if not classes:
        raise InputError("population: poststratification needs a category with 2 to 8 codes.")
    segments = max(FEWEST_SEGMENTS, len(rows) * int(SEGMENTS.sum()) // PEOPLE)
    segment, group = np.arange(len(rows)) * segments // len(rows), select(survey, full_layout(survey, classes)).cell
    description = f"{len(rows):,} records of the dataset, unweighted, poststratified by {' and '.join(classes)}"
    return _universe(description, measures, segment, group[rows], values)
