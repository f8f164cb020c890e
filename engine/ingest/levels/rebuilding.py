"""From the masking of the flat view back to levels that agree with each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.ingest.fields import Labels
from engine.ingest.implicates.folding import fold_surveys
from engine.ingest.levels.chain import Placed
from engine.ingest.levels.family import Family, WeightedFamily
from engine.ingest.levels.flat_view import FlatView, branch_name
from engine.ingest.levels.linking import Tier
from engine.ingest.levels.sharing import ancestor_rows
from engine.ingest.loaded import Loaded
from engine.ingest.masking.blur import blurred_sources, ranked_by
from engine.ingest.masking.roles import made_from_the_same
from engine.ingest.record_keys import weight_keys
from engine.ingest.records import Records
from engine.ingest.reweight import spooled
from engine.ingest.some_rows import only_rows
from engine.keyed import mix, uniform
from engine.microdata.array_names import column_name
from engine.microdata.masking import Masking
from engine.microdata.survey import Survey

MOST_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class Moves:
    """Arrays run over a level's rows in their new order."""

    origin: Array  # each one's former row
    parent: Array
    donors: Mapping[str, Array]  # by variable or operand, the former row whose value it takes


def masked_levels(view: FlatView, source: Mapping[str, Array], masking: Masking, secret: bytes) -> Loaded:
    """`source` has, for each variable of the view, the record from which each takes its value."""
    moves: dict[str, Moves] = {}
    for level, tier in view.family.tiers.items():
        if level in view.chain.rows:
            moves[level] = Moves(np.arange(len(tier.parent)), tier.parent, _donors(view, level, source))
        else:
            moves[level] = _with_parents_answers(view, tier, moves[tier.above or ""], secret)
    # Every implicate makes the same moves, and works out its own summaries.
    each = [_rebuilt(weighted, moves, view.chain.hosts) for weighted in view.weighted.implicates or [view.weighted]]
    survey = fold_surveys(view.family.manifest, each) if view.weighted.implicates else each[0]
    survey = survey.with_masking(_as_served(view, masking))
    return replace(view.weighted.loaded, survey=survey, unmasked=view.weighted.loaded.survey)


def _donors(view: FlatView, level: str, source: Mapping[str, Array]) -> dict[str, Array]:
    rows, respondent = view.chain.rows[level], view.wave.survey.respondent
    live, donors = np.append(view.family.live[level], False)[rows], {}
    by_id = np.argsort(view.wave.survey.key)
    present, first = np.unique(rows[by_id], return_index=True)
    present, records = present[present >= 0], by_id[first[present >= 0]]
    # An answer that members share may come from one who is not live. Any of the others has it too.
    stand_in, candidates = np.zeros(respondent.max() + 1, int), by_id[live[by_id]]
    stand_in[respondent[candidates]] = candidates
    for name in (name for name, variable in view.wave.survey.variables.items() if variable.level == level):
        giver = source[name][records]
        giver = rows[np.where(live[records] & ~live[giver], stand_in[respondent[giver]], giver)]
        donors[name] = np.arange(len(view.family.live[level]))
        donors[name][present] = np.where(giver >= 0, giver, present)
    return donors


def _with_parents_answers(view: FlatView, tier: Tier, parents: Moves, secret: bytes) -> Moves:
    """Whether they moved or not, the records lie in the order of their parents, and at random within each."""

    def draws(*purpose: object) -> Array:
        return uniform(secret, view.ids[tier.name], "masking", tier.name, *purpose)

    taken_from = parents.donors.get(branch_name(tier.name), parents.origin)
    parent = np.where(tier.parent >= 0, np.argsort(taken_from)[tier.parent], -1)
    origin = np.lexsort((draws("order"), parent))
    names = {name for name, (variable, _) in view.served.items() if variable.level == tier.name}
    names |= {name for summary in view.family.summaries.values() for name in summary.operands(tier.name)}
    donors = dict.fromkeys(names, origin)
    for name in sorted(names.intersection(view.spec.blur)):
        together, group = made_from_the_same([name], view.sources) & names, view.groups(tier.name)[:-1]
        for combination in view.impossible:
            group = mix(group + view.has_part(combination, together, tier.name))
        steps = np.array([draws("blur", step, name) for step in range(3)])
        blurred = blurred_sources(*ranked_by(*view.served[name], group), view.spec.blur_percent, steps)
        donors |= dict.fromkeys(together, blurred[origin])
    return Moves(origin, parent[origin], donors)


def _rebuilt(weighted: WeightedFamily, moves: Mapping[str, Moves], hosts: Mapping[str, str]) -> Survey:
    before = weighted.family
    family = replace(before, tiers={name: _moved(before, tier, moves[name]) for name, tier in before.tiers.items()})
    coded, samples = {}, dict(weighted.by_level)
    for level, (records, was_live) in weighted.coded.items():
        live = was_live[moves[level].origin]
        summaries, _ = family.code(level, live, family.summaries)
        coded[level] = _moved_records(records, was_live, moves[level], summaries), live
        if level in hosts:
            rehoused = partial(_rehoused, weighted, family, moves[level].origin, hosts[level])
            samples[level] = {name: rehoused(level, name) for name in samples[level]}
    inherited = family.with_inherited(coded)
    for level, records in inherited.items():
        # The stored keys do not come from the identifiers, or they and the secret would tell which records moved.
        weight = samples[level][None].weight
        keys = weight_keys(weight, np.arange(len(weight)) if level in hosts else records.columns["key"])
        inherited[level] = replace(records, columns=records.columns | {"key": keys})
    return family.as_survey(samples, inherited)


def _moved(family: Family, tier: Tier, moves: Moves) -> Tier:
    """With what summaries and the copying down of variables need: its operands, and which rows have a weight."""
    weightings = {name: replace(each, replicates=None) for name, each in tier.intake.weightings.items()}
    bare = replace(tier.intake, weightings=weightings, numbers={}, labels={})
    labels = {key: each for key, each in tier.intake.labels.items() if key.startswith("respondent_id")}
    for name in (name for summary in family.summaries.values() for name in summary.operands(tier.name)):
        operand = tier.intake.labels[f"variables.{name}"]
        labels[f"variables.{name}"] = Labels(operand.column, operand.index, [operand.values[moves.donors[name]]])
    intake = replace(only_rows(bare, moves.origin, family.scratch, family.progress), labels=labels)
    key = None if tier.key is None else tier.key[moves.origin]
    return replace(tier, intake=intake, within=tier.within[moves.origin], key=key, parent=moves.parent)


def _moved_records(records: Records, was_live: Array, moves: Moves, summaries: Records) -> Records:
    place, live = np.cumsum(was_live) - 1, was_live[moves.origin]
    columns = {
        column_name(name, draw): records.columns[column_name(name, draw)][place[moves.donors[name][live]]]
        for name, variable in records.variables.items()
        for draw in range(variable.draws)
    }
    columns |= summaries.columns | {"key": records.columns["key"][place[moves.origin[live]]]}
    return Records(records.design, records.variables | summaries.variables, columns, summaries.members)


def _rehoused(
    weighted: WeightedFamily, after: Family, origin: Array, host: str, level: str, subsample: str | None
) -> Survey:
    """Every record takes its host's PSU and replicate factors. If only those that moved did, that would mark them."""
    tiers, sample, placed = (
        weighted.family.tiers,
        weighted.by_level[level][subsample],
        Placed(weighted, host, subsample),
    )
    kept = tiers[level].intake.weightings[subsample].weight > 0
    former = origin[kept[origin]]
    old, new = ancestor_rows(tiers, level, host)[former], ancestor_rows(after.tiers, level, host)[kept[origin]]
    hosts_weight = placed.take("weight", new)
    share = sample.weight[(np.cumsum(kept) - 1)[former]] / placed.take("weight", old)
    weight = _in_decimals_of(sample.weight, share * hosts_weight)
    arrays = {"weight": weight, "psu": placed.take("psu", new), "ssu": placed.take("ssu", new)}
    if "replicates" in sample.stored:
        factor, number = weight / hosts_weight, list(weighted.by_level[level]).index(subsample)
        arrays["replicates"] = spooled(
            lambda part: placed.take("replicates", new[part]) * factor[part, None],
            len(new),
            sample.replicates.shape[1],
            after.folder(level) / f"rehoused-{number}",
            after.progress,
        )
    return sample.holding(arrays)


def _in_decimals_of(given: Array, scaled: Array) -> Array:
    """A weight with more digits than the others would show that its record had moved."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.allclose(given.round(decimals), given, rtol=1e-13, atol=0):
            return np.asarray(np.maximum(scaled.round(decimals), 10.0**-decimals))
    return scaled


def _as_served(view: FlatView, masking: Masking) -> Masking:
    """Its report names no hidden variable, but those that they stand for."""

    def served(names: list[str]) -> list[str]:
        return sorted(
            name
            for name, (variable, _) in view.served.items()
            if name in names or (branch_name(variable.level or "") in names and name not in view.spec.blur)
        )

    report = masking.report
    assert report is not None
    if whole := report.respondents:
        moved_whole = [name for name in served(whole.shared_variables) if name not in view.family.summaries]
        report = replace(report, respondents=replace(whole, shared_variables=moved_whole))
    return replace(masking, report=replace(report, unmoved_variables=served(report.unmoved_variables)))
