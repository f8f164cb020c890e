"""Who is masked, and which of their values move."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.errors import InputError
from engine.ingest.masking.blur import blurred_sources, ranked_by
from engine.ingest.masking.exchange import Exchange, exchange
from engine.ingest.masking.factors import effects_of
from engine.ingest.masking.panel import History, Panel
from engine.ingest.masking.roles import made_from_the_same
from engine.ingest.masking.spec import LEAST_OTHER_PERCENT, LEAST_RARE_PERCENT, MaskingSpec
from engine.ingest.masking.wave import Impossible, Wave, category_hashes, possible_partners
from engine.keyed import uniform
from engine.microdata.array_names import column_name
from engine.microdata.masking import Masking, MaskingReport, RespondentReport
from engine.microdata.survey import Survey


@dataclass(frozen=True, eq=False)
class MaskingContext:
    """What masking needs from beyond the manifest and its files."""

    secret: bytes
    impossible: Impossible = field(default_factory=list)  # the policy's
    previous: Survey | None = None  # the dataset's last masked version


def mask(wave: Wave, panel: Panel, context: MaskingContext) -> tuple[dict[str, Array], Masking]:
    """Return the changed columns, and what the dataset keeps of the masking. The panel's history gains this wave."""
    survey, (source, masking) = wave.survey, exchanged_records(wave, panel, context)
    columns = {
        column_name(name, draw): column[source[name]]
        for name in survey.variables
        for draw, column in enumerate(survey.columns(name))
    }
    return columns, masking


def exchanged_records(wave: Wave, panel: Panel, context: MaskingContext) -> tuple[dict[str, Array], Masking]:
    """As `mask`, but for each variable it gives the record from which each takes its value."""
    survey, spec, respondents, roles = wave.survey, wave.spec, wave.respondents, wave.roles

    def draws(*purpose: object, ids: Array = respondents.ids) -> Array:
        return uniform(context.secret, ids, "masking", *purpose)

    if roles.of_members and 2 * respondents.sizes.max() > survey.records:
        raise InputError(
            "respondent_id: one respondent has more than half of the records, so the others are too few to exchange "
            "answers with it. Choose a profile that does not mask."
        )
    lookalikes = panel.lookalikes(wave)
    rare = lookalikes < spec.rare_below
    chosen, newly_drawn = _choose(respondents.ids, lookalikes * rare, spec, draws("chosen"), panel.respondents)
    effects = effects_of(wave, np.where(rare, spec.rare_percent, spec.other_percent), draws("fitted"), context.previous)
    exchanged = exchange(wave, panel, chosen, effects, lambda ids: draws("turn", ids=ids))

    moves = _moves(wave, exchanged)
    moved = respondents.reduce(np.logical_and, np.logical_and.reduce(moves))
    units = "respondents" if survey.grouped else "records"
    for kind, among, least in (("rare", rare, LEAST_RARE_PERCENT), ("other", ~rare, LEAST_OTHER_PERCENT)):
        _check_enough_moved(f"{kind} {units}", chosen[among & newly_drawn], moved[among & newly_drawn], least)

    source = dict.fromkeys(survey.variables, np.arange(survey.records))
    for name in sorted(survey.variables.keys() & spec.blur):
        together = made_from_the_same([name], wave.sources)
        source |= dict.fromkeys(together, _blurred(wave, name, together, partial(draws, "blur")))
    for name in roles.moving:
        whole_or_own = exchanged.shared_from if name in roles.shared else exchanged.own_from
        source[name] = source[name][exchanged.between_from.get(name, whole_or_own)]
    settings = spec.settings | ({"respondent_id": True} if survey.grouped else {})
    stored_effects = {name: table.tolist() for name, table in effects.items()}
    return source, Masking(settings, _report(wave, rare, moved, moves), stored_effects)


def _choose(ids: Array, rarity: Array, spec: MaskingSpec, draws: Array, history: History) -> tuple[Array, Array]:
    """The share with the least draws among those alone in a cell, among pairs, and so on. Rarity 0 is the others.

    A panel member takes part in one draw, and in a second on becoming rare. Also returns who took part in this one.
    """
    chosen = np.isin(ids, history.chosen)
    drawing = ~chosen & ~np.where(rarity > 0, np.isin(ids, history.rare), np.isin(ids, history.seen))
    for size in np.unique(rarity):
        members = np.flatnonzero(drawing & (rarity == size))
        wanted = int(np.ceil(len(members) * (spec.rare_percent if size else spec.other_percent) / 100))
        chosen[members[np.argsort(draws[members], kind="stable")[:wanted]]] = True
    history.rare, history.chosen = np.union1d(history.rare, ids[rarity > 0]), np.union1d(history.chosen, ids[chosen])
    return chosen, drawing


def _moves(wave: Wave, exchanged: Exchange) -> Array:
    """(kinds of answer that the survey has, records): whether the record's answers of that kind are another's."""
    kinds = (wave.roles.of_respondents, exchanged.shared_from), (wave.roles.of_members, exchanged.own_from)
    sources = [*(source for names, source in kinds if names), *exchanged.between_from.values()]
    return np.array([source != np.arange(len(source)) for source in sources])


def _check_enough_moved(kind: str, chosen: Array, moved: Array, least_percent: float) -> None:
    """Of an odd number one must be left over, which may fall short of the owner's share but not of the promise."""
    short = int(chosen.sum() - moved.sum())
    if short > 1 or 100 * moved.sum() < least_percent * len(moved):
        raise InputError(
            f"masking.identifying: no partner with other identifying values can be found for {short:,} of the {kind} "
            "that must be masked. List more variables, or lower the shares."
        )


def _blurred(wave: Wave, name: str, together: set[str], draws: Callable[..., Array]) -> Array:
    """For each record, the one whose value it takes. A value that a respondent's records share is ranked once."""
    survey, units = wave.survey, wave.respondents if name in wave.roles.shared else wave.members
    ancestor = next((each for each in wave.nesting.ancestors if name in each.variables), None)
    units, samples = (ancestor.units, ancestor.groups) if ancestor else (units, wave.subsamples)
    group = possible_partners(survey, units, together, wave.impossible) + samples[units.first]
    for anchor in together.intersection(wave.anchors):  # an age is blurred within its identifying band
        group += category_hashes(survey, anchor)[units.first]
    steps = np.array([draws(step, name, ids=units.ids) for step in range(3)])
    values, group = ranked_by(survey.variables[name], [column[units.first] for column in survey.columns(name)], group)
    return units.counterparts(blurred_sources(values, group, wave.spec.blur_percent, steps))


def _report(wave: Wave, rare: Array, moved: Array, moves: Array) -> MaskingReport:
    """`rare` and `moved` run over the respondents."""

    def share(flags: Array) -> float:
        return float(flags.mean()) if len(flags) else 0.0

    rare_record, roles = rare[wave.respondents.of_record], wave.roles
    wholly_moved = np.logical_and.reduce(moves)
    respondents = RespondentReport(len(rare), share(rare), share(moved[rare]), sorted(roles.of_respondents))
    return MaskingReport(
        rare=share(rare_record),
        moved=share(np.logical_or.reduce(moves)),
        rare_moved=share(wholly_moved[rare_record]),
        others_moved=share(wholly_moved[~rare_record]),
        unmoved_variables=sorted(roles.staying - {*wave.spec.identifying, *wave.spec.blur}),
        shifts=[],
        respondents=respondents if wave.respondents.several else None,
    )
