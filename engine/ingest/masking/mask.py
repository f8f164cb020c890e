"""Who is masked, and which of their values move."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.masking.blur import blurred_sources
from engine.ingest.masking.effects import DECIMALS, FEWEST, predicted_effects
from engine.ingest.masking.partners import Candidates, pair_up
from engine.ingest.masking.spec import LEAST_OTHER_PERCENT, LEAST_RARE_PERCENT, MaskingSpec
from engine.keyed import mix, uniform
from engine.microdata.masking import Masking, MaskingReport
from engine.microdata.survey import Survey, column_name

FITTED_RECORDS = 100_000
SAME_SAMPLE = 0.8  # the share of records that a reload has in common with the last version
PSU_EMPHASIS = 6.0  # an exchange between unlike PSUs narrows every interval
PSU = ",psu"  # no variable has a comma in its name


@dataclass(frozen=True, eq=False)
class MaskingContext:
    """What masking needs from beyond the manifest and its files."""

    secret: bytes
    impossible: Sequence[Mapping[str, Sequence[str]]] = field(default_factory=list)  # the policy's
    previous: Survey | None = None  # the dataset's last masked version


def mask(
    survey: Survey,
    spec: MaskingSpec,
    ids: Array,
    subsamples: Array,
    sources: Mapping[str, set[str]],
    controls: set[str],
    context: MaskingContext,
) -> tuple[dict[str, Array], Masking]:
    """Return the changed columns, and what the dataset keeps of the masking.

    `ids` are hashes of the records' identifiers, and `subsamples` of the subsamples that each is in. `sources` are each
    variable's columns in the files, and `controls` the variables that the weights are calibrated to.
    """
    anchors = sorted({*spec.identifying, *controls})
    staying = _made_from_the_same(anchors, sources)
    moving = [name for name in survey.variables if name not in staying]
    if not moving:
        raise InputError("masking.identifying: every variable would stay put, which leaves nothing to exchange.")

    def draws(*purpose: object) -> Array:
        return uniform(context.secret, ids, "masking", *purpose)

    identifying = np.asfortranarray(np.column_stack([_hashes(survey, name) for name in sorted(spec.identifying)]))
    _, cell, sizes = np.unique(identifying.sum(axis=1, dtype=np.uint64), return_inverse=True, return_counts=True)
    rare = sizes[cell] < spec.rare_below
    chosen = _choose(np.where(rare, sizes[cell], 0), spec, draws("chosen"))

    factors = {name: survey.column(name) for name in sorted(spec.identifying)}
    if 0 < survey.design.psus <= survey.records / FEWEST:
        factors[PSU] = survey.psu
    effects = _previous_effects(survey, factors, context.previous)
    if effects is None:
        fitted = np.argsort(draws("fitted"), kind="stable")[:FITTED_RECORDS]
        chance = np.where(rare, spec.rare_percent, spec.other_percent)
        effects = {
            name: np.column_stack([_emphasis(name, factors[name], chance), found])
            for name, found in predicted_effects(survey, factors, sorted(moving), fitted).items()
        }
    starts = np.cumsum([0, *(len(effects[name]) for name in factors)])
    candidates = Candidates(
        identifying,
        _possible_partners(survey, staying, context.impossible) + subsamples,
        np.column_stack(
            [codes.astype(np.int32) + int(start) for codes, start in zip(factors.values(), starts, strict=False)]
        ),
        np.vstack([effects[name] for name in factors]),
        survey.weight,
        draws("turn"),
    )
    partner = pair_up(candidates, chosen)
    moved = partner != np.arange(survey.records)
    _check_enough_moved("rare", chosen[rare], moved[rare], LEAST_RARE_PERCENT)
    _check_enough_moved("other", chosen[~rare], moved[~rare], LEAST_OTHER_PERCENT)

    source = dict.fromkeys(survey.variables, np.arange(survey.records))
    for name in sorted(spec.blur):
        together = _made_from_the_same([name], sources)
        group = _possible_partners(survey, together, context.impossible) + subsamples
        for anchor in together.intersection(anchors):  # an age is blurred within its identifying band
            group += _hashes(survey, anchor)
        blur_draws = np.array([draws("blur", step, name) for step in range(3)])
        source |= dict.fromkeys(together, blurred_sources(survey.column(name), group, spec.blur_percent, blur_draws))
    columns = {
        column_name(name, draw): survey.column(name, draw)[source[name] if name in staying else source[name][partner]]
        for name, variable in survey.variables.items()
        for draw in range(variable.draws)
    }
    report = MaskingReport(
        rare=float(rare.mean()),
        moved=float(moved.mean()),
        rare_moved=float(moved[rare].mean()) if rare.any() else 0.0,
        others_moved=float(moved[~rare].mean()) if not rare.all() else 0.0,
        unmoved_variables=sorted(staying - {*spec.identifying, *spec.blur}),
        shifts=[],
    )
    return columns, Masking(spec.settings, report, {name: found.tolist() for name, found in effects.items()})


def _made_from_the_same(names: Sequence[str], sources: Mapping[str, set[str]]) -> set[str]:
    columns = set().union(*(sources[name] for name in names))
    return {name for name, own in sources.items() if own & columns}


def _hashes(survey: Survey, name: str) -> Array:
    """A number for each record's category that does not depend on the other categories."""
    digests = (
        hashlib.blake2b(f"{name},{code}".encode(), digest_size=8).digest() for code in survey.variables[name].codes
    )
    return np.frombuffer(b"".join(digests), "<u8")[survey.column(name)]


def _choose(rarity: Array, spec: MaskingSpec, draws: Array) -> Array:
    """The share with the least draws among those alone in a cell, among pairs, and so on. Rarity 0 is the others."""
    chosen = np.zeros(len(draws), bool)
    for size in np.unique(rarity):
        members = np.flatnonzero(rarity == size)
        wanted = int(np.ceil(len(members) * (spec.rare_percent if size else spec.other_percent) / 100))
        chosen[members[np.argsort(draws[members], kind="stable")[:wanted]]] = True
    return chosen


def _emphasis(factor: str, codes: Array, chance: Array) -> Array:
    """On the cost of leaving each category. Its squared bias grows as the square of the share of it that moves."""
    sizes = np.bincount(codes)
    if factor == PSU:
        return np.full(len(sizes), PSU_EMPHASIS)
    relative_chance = np.bincount(codes, chance) / np.maximum(sizes, 1) / chance.mean()
    return np.asarray(np.round(relative_chance**2, DECIMALS))


def _check_enough_moved(kind: str, chosen: Array, moved: Array, least_percent: float) -> None:
    """Of an odd number one must be left over, which may fall short of the owner's share but not of the promise."""
    short = int(chosen.sum() - moved.sum())
    if short > 1 or 100 * moved.sum() < least_percent * len(moved):
        raise InputError(
            f"masking.identifying: no partner with other identifying values can be found for {short:,} of the {kind} "
            "records that must be masked. List more variables, or lower the shares."
        )


def _possible_partners(survey: Survey, part: set[str], impossible: Sequence[Mapping[str, Sequence[str]]]) -> Array:
    """Records that exchange `part`, or all but it, must agree on its half of each impossible combination."""
    group = np.zeros(survey.records, np.uint64)
    for combination in impossible:
        if combination.keys() <= survey.variables.keys() and not combination.keys() <= part:
            inside = np.ones(survey.records, bool)
            for name in part.intersection(combination):
                if codes := survey.variables[name].codes:
                    inside &= np.isin(codes, combination[name])[survey.column(name)]
            group = mix(group + inside + np.uint64(1))
    return group


def _previous_effects(survey: Survey, factors: Mapping[str, Array], previous: Survey | None) -> dict[str, Array] | None:
    """Those of the last version, if it had mostly the same records. A new category predicts nothing."""
    stored = previous.masking.effects if previous and previous.masking else None
    if not previous or not stored or stored.keys() != factors.keys() or previous.design.psus != survey.design.psus:
        return None
    if np.isin(_likenesses(survey, factors), _likenesses(previous, factors)).mean() < SAME_SAMPLE:
        return None
    effects = {}
    for name, rows in stored.items():
        old, new = (
            range(each.design.psus + 1) if name == PSU else each.variables[name].codes for each in (previous, survey)
        )
        known = dict(zip(old, rows, strict=False))
        effects[name] = np.array([known.get(code, [0.0] * len(rows[0])) for code in new])
    return effects


def _likenesses(survey: Survey, factors: Iterable[str]) -> Array:
    """A number for each record that outlasts masking and reweighting: of its factors, and its rank among its like."""
    cell = np.zeros(survey.records, np.uint64)
    for name in factors:
        cell += mix(survey.psu.astype(np.uint64)) if name == PSU else _hashes(survey, name)
    cell.sort()
    rank = np.arange(survey.records) - np.searchsorted(cell, cell)
    return cell + rank.astype(np.uint64)
