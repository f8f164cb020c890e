"""Variables with `quantiles`. Each is a measure until its period is weighted and masked, and is then cut."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.ingest.loaded import Loaded
from engine.ingest.manifest import Manifest, VariableSpec
from engine.keyed import mix
from engine.microdata.array_names import column_name, membership_name, rank_name
from engine.microdata.levels import PARENT
from engine.microdata.made_labels import HIGHEST, LOWEST, MISSING_LABEL
from engine.microdata.mid_ranks import mid_ranks
from engine.microdata.survey import Survey
from engine.microdata.variables import MISSING, Variable

LARGE_HEAP = 0.05  # of the weight

Ranks = dict[str | None, Array]  # by level, over its full sample


def with_quantile_groups(manifest: Manifest, loaded: Loaded) -> Loaded:
    survey, unmasked, warnings = loaded.survey, loaded.unmasked, list(loaded.warnings)
    for name, spec in manifest.variables.items():
        if spec.quantiles and name in survey.codebook:
            if spec.among:
                survey, unmasked = (
                    _moved_down(survey, name, spec.among),
                    unmasked and _moved_down(unmasked, name, spec.among),
                )
            values = survey.narrowest([name]).column(name)
            survey, unmasked = _cut(survey, name, spec), unmasked and _cut(unmasked, name, spec)
            warnings += _divided_heaps(survey.narrowest([name]), name, values)
    return replace(loaded, survey=survey, unmasked=unmasked, warnings=warnings)


def _moved_down(survey: Survey, name: str, level: str) -> Survey:
    """As a variable of that level, which the levels above it and beside it no longer have."""

    def moved(sample: Survey) -> Survey:
        if name not in sample.variables:
            return sample
        variables = dict(sample.variables)
        if sample.level and level in sample.level.lineage:
            return sample.holding(sample.arrays, variables=variables | {name: replace(variables[name], level=level)})
        columns = {column_name(name, draw) for draw in range(variables.pop(name).draws)}
        return sample.holding(
            {key: each for key, each in sample.arrays.items() if key not in columns}, variables=variables
        )

    return survey.with_each(moved)


def _lots(sample: Survey) -> Array:
    """One for each respondent. They come from the records' stored keys, which on masked data tell of no identifier."""
    if not sample.grouped:
        return mix(sample.key)
    lots = np.zeros(sample.respondent.max() + 1, np.uint64)
    np.add.at(lots, sample.respondent, sample.key)
    return mix(lots)[sample.respondent]


def _cut(survey: Survey, name: str, spec: VariableSpec) -> Survey:
    population, count = survey.narrowest([name]), spec.quantiles or 0
    # Where the implicates' weights differ, so do their cut points.
    variable = replace(survey.codebook[name], draws=population.draws([name]), imputed=population.imputed([name]))
    variable = _as_category(variable, spec)
    levels: dict[str | None, Survey] = {level.identity[0]: level for level in survey.by_level.values()} or {
        None: survey
    }
    by_draw = [_ranks(levels, variable, draw) for draw in range(variable.draws)]

    def with_groups(sample: Survey) -> Survey:
        if name not in sample.variables:
            return sample
        arrays, rows = sample.arrays, _rows(levels[sample.identity[0]], sample)
        for draw, ranks in enumerate(by_draw):
            rank = arrays[column_name(rank_name(name), draw)] = ranks[sample.identity[0]][rows]
            group = np.where(np.isnan(rank), count, np.minimum(np.floor(rank * count), count - 1))
            arrays[column_name(name, draw)] = group.astype(np.int16)
        return sample.holding(arrays, variables={**sample.variables, name: variable})

    return survey.with_each(with_groups)


def _ranks(levels: Mapping[str | None, Survey], variable: Variable, draw: int) -> Ranks:
    """Among the records of its own level. Those within take their parent's or, if it has no weight, its value's."""
    ranks: Ranks = {}
    for level, full in levels.items():
        sample = full.subsamples.get(variable.subsample) if variable.subsample else full
        if sample is None or variable.name not in sample.variables:
            continue
        values, rows = sample.in_draw(draw).column(variable.name), _rows(full, sample)
        if level == variable.level:
            rank = mid_ranks(values, sample.in_draw(draw).weight, _lots(sample))
            curve = np.sort(values[~np.isnan(values)]), np.sort(rank[~np.isnan(values)])
        else:
            assert full.level is not None
            rank = np.append(ranks[full.level.above[0]], np.nan)[sample.array(PARENT)]
            if (unranked := np.isnan(rank) & ~np.isnan(values)).any():
                rank[unranked] = np.interp(values[unranked], *curve) if len(curve[0]) else 0.5
        ranks[level] = np.full(full.records, np.nan)
        ranks[level][rows] = rank
    return ranks


def _rows(full: Survey, sample: Survey) -> Array:
    """A sample's records among those of its level."""
    if sample.subsample is None:
        return np.arange(full.records)
    wider = full.subsamples[sample.subsample.within] if sample.subsample.within else full
    return np.asarray(_rows(full, wider)[wider.array(column_name(membership_name(sample.subsample.name))) == 0])


def _as_category(measure: Variable, spec: VariableSpec) -> Variable:
    count = spec.quantiles or 0
    labels = {str(code): str(code) for code in range(1, count + 1)} | {
        "1": str(LOWEST(group=1)),
        str(count): str(HIGHEST(group=count)),
    }
    labels |= (spec.categories or {}) | ({} if measure.complete else {MISSING: str(MISSING_LABEL)})
    category = replace(measure, kind="category", codes=tuple(labels), labels=tuple(labels.values()))
    return replace(category, quantiles=count, ordered=spec.ordered is not False)


def _divided_heaps(sample: Survey, name: str, values: Array) -> Iterator[str]:
    present = ~np.isnan(values)
    distinct, heap = np.unique(values[present], return_inverse=True)
    shares = np.bincount(heap, sample.weight[present], len(distinct)) / max(sample.weight[present].sum(), 1e-300)
    groups = sample.column(name)[present]
    if divided := [shares[each] for each in np.flatnonzero(shares > LARGE_HEAP) if np.ptp(groups[heap == each])]:
        yield (
            f"The variable '{name}' has {max(divided):.0%} of its weight at one value, which a cut point divides. "
            "Those records are shared out by lot, so that the groups are equal. To keep them together, give 'breaks'."
        )
