"""From a manifest and its files to a survey that is ready to store."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from engine.errors import InputError, nearest
from engine.ingest.grouping import GroupingSigns
from engine.ingest.implicates.reading import read_implicates
from engine.ingest.implicates.signs import undeclared_implicates
from engine.ingest.implicates.splitting import Take
from engine.ingest.intake import Intake, take_in
from engine.ingest.levels.family import WeightedFamily, read_family
from engine.ingest.levels.flat_view import FlatView
from engine.ingest.levels.rebuilding import masked_levels
from engine.ingest.loaded import Loaded, Weighted
from engine.ingest.manifest import Manifest
from engine.ingest.masking.mask import MaskingContext, exchanged_records, mask
from engine.ingest.masking.panel import Panel
from engine.ingest.masking.wave import Wave
from engine.ingest.nested_strata import with_nested_strata
from engine.ingest.period_rows import PeriodReader
from engine.ingest.period_spec import PeriodSpec
from engine.ingest.producers_rules import departures
from engine.ingest.quantile_groups import with_quantile_groups
from engine.ingest.reading import OneLevel, Reading, one_design
from engine.ingest.record_keys import ungrouped_if_single, without_identifiers
from engine.ingest.shared_sample import check_independent, samples_of
from engine.ingest.stacking import stack
from engine.microdata.series import single_period
from engine.microdata.survey import Survey
from engine.microdata.variables import MISSING
from engine.progress import Progress

SAME_SIZE = 0.02  # the share of its records that a file may gain or lose as it becomes a period


def prepare(
    manifest: Manifest,
    folder: Path,
    scratch: Path,
    progress: Progress = lambda stage, done: None,
    masking: MaskingContext | None = None,
) -> Loaded:
    """Read and check the files named relative to `folder`. The result lasts as long as the folder `scratch`."""
    context = masking or MaskingContext(secrets.token_bytes(32))
    grouping = GroupingSigns()
    loaded = (_series if manifest.periods else _single)(manifest, folder, scratch, progress, context, grouping)
    if loaded.unmasked:
        loaded = replace(loaded, survey=without_identifiers(loaded.survey))
    if manifest.levels or (manifest.all_implicates and not manifest.respondent_id):
        loaded = replace(loaded, survey=loaded.survey.with_each(ungrouped_if_single))
    outlines, warnings = {}, [*loaded.warnings, *grouping.warnings, *filter(None, [grouping.repeated])]
    for name, spec in manifest.variables.items():
        variable = loaded.survey.codebook[name]
        if spec.featured is not None and spec.featured not in set(variable.codes) - {MISSING}:
            hint = nearest(spec.featured, variable.codes)
            raise InputError(f"variables.{name}.featured: there is no category '{spec.featured}'. {hint}")
        if spec.map:
            from engine.ingest.maps.outlining import outline  # its libraries are slow to import

            progress("Drawing the map", 0)
            outlines[name], unmatched = outline(variable, spec.map, folder)
            warnings += unmatched
    survey = replace(loaded.survey, outlines=outlines, grouping_signs=tuple(grouping.signs.values()))
    return replace(loaded, survey=survey, warnings=warnings)


def _checked(manifest: Manifest, intake: Intake, period: PeriodSpec | None = None) -> Intake:
    intake = with_nested_strata(manifest.design, intake)
    doubts = [*departures(manifest, intake, period), *undeclared_implicates(manifest, intake)]
    return replace(intake, warnings=[*intake.warnings, *doubts])


def _read(
    manifest: Manifest,
    take: Take,
    folder: Path,
    scratch: Path,
    progress: Progress,
    grouping: GroupingSigns,
    period: PeriodSpec | None = None,
) -> Reading:
    def read(take_one: Take, place: Path) -> Reading:
        def checked(each: Manifest, its_place: Path) -> Intake:
            return _checked(each, take_one(each, its_place), period)

        if manifest.levels:
            return read_family(manifest, checked, folder, period.columns if period else {}, place, progress)
        return OneLevel(manifest, checked(manifest, place), place, progress)

    stacked = manifest.all_implicates
    if stacked and not (manifest.respondent_id or manifest.levels):
        manifest = manifest.model_copy(update={"respondent_id": stacked[0].key})
    reading = read_implicates(manifest, take, read, scratch, progress) if stacked else read(take, scratch)
    if not manifest.levels:
        grouping.add(manifest, reading.intakes[""], period)
    return reading


def _single(
    manifest: Manifest,
    folder: Path,
    scratch: Path,
    progress: Progress,
    context: MaskingContext,
    grouping: GroupingSigns,
) -> Loaded:
    reading = _read(
        manifest, lambda each, place: take_in(each, folder, place, progress), folder, scratch, progress, grouping
    )
    progress("Working out the design", 0)
    weighted = reading.weigh(one_design({"": reading}, scratch, progress)[""], folder)
    if not manifest.masks:
        return with_quantile_groups(manifest, weighted.loaded)
    progress("Masking", 0)
    wave, view = _wave(manifest, weighted, context)
    return with_quantile_groups(manifest, _masked(weighted, wave, view, Panel(), context))


def _wave(manifest: Manifest, weighted: Weighted, context: MaskingContext) -> tuple[Wave, FlatView | None]:
    if not isinstance(weighted, WeightedFamily):
        return weighted.wave(manifest, context.impossible), None
    view = FlatView(weighted, context.impossible)
    return view.wave, view


def _masked(
    weighted: Weighted,
    wave: Wave,
    view: FlatView | None,
    panel: Panel,
    context: MaskingContext,
    horizons: dict[str, str] | None = None,
) -> Loaded:
    if view is None:
        columns, masking = mask(wave, panel, context)
        return weighted.masked(columns, replace(masking, horizons=horizons))
    previous = context.previous and context.previous.by_level.get(view.chain.members)
    source, masking = exchanged_records(wave, panel, replace(context, previous=previous))
    return masked_levels(view, source, replace(masking, horizons=horizons), context.secret)


def _series(
    manifest: Manifest,
    folder: Path,
    scratch: Path,
    progress: Progress,
    context: MaskingContext,
    grouping: GroupingSigns,
) -> Loaded:
    """Each period is read and coded on its own, and a later one changes nothing in it."""
    manifests, scratches = {}, {}
    loaded: dict[str, Loaded] = {}
    for number, period in enumerate(manifest.periods):
        with _in([period]):
            manifests[period.code] = manifest.of_period(period)
        scratches[period.code] = scratch / f"period-{number}"
        scratches[period.code].mkdir()

    def told(period: PeriodSpec) -> Progress:
        return lambda stage, done: progress(f"{stage}, {period.code}", done)

    strata: dict[str, str] = {}
    reader = PeriodReader(manifest, manifests, folder)
    for sample in samples_of(manifest.periods):
        readings = {}
        for period in sample:
            code, take = period.code, partial(reader.take_in, period, progress=told(period))
            with _in([period]):
                readings[code] = _read(manifests[code], take, folder, scratches[code], told(period), grouping, period)
            if not any(each.sample for each in manifest.periods):
                check_independent(code, next(iter(readings[code].intakes.values())), strata)
        with _in(sample):
            by_period = one_design(readings, scratches[sample[0].code], progress)
        weighted = {}
        for period in sample:
            with _in([period]):
                weighted[period.code] = readings[period.code].weigh(by_period[period.code], folder)
        if manifest.masks:
            told(sample[-1])("Masking", 0)
            loaded |= _masked_sample(sample, manifests, weighted, context)
        else:
            loaded |= {code: each.loaded for code, each in weighted.items()}
    return stack(
        manifest, {code: with_quantile_groups(manifests[code], each) for code, each in loaded.items()}, scratch
    )


def _masked_sample(
    sample: Sequence[PeriodSpec],
    manifests: Mapping[str, Manifest],
    weighted: Mapping[str, Weighted],
    context: MaskingContext,
) -> dict[str, Loaded]:
    """With a `respondent_id`, periods that share a sample are the waves of a panel."""
    codes, panel, loaded = [period.code for period in sample], Panel(), {}
    waves, views = [], {}
    for period in sample:
        with _in([period]):
            wave, views[period.code] = _wave(manifests[period.code], weighted[period.code], context)
            waves.append(wave)
            _ = wave.roles  # so that a fault in a later wave is not laid to an earlier one
    for number, (period, wave) in enumerate(zip(sample, waves, strict=True)):
        previous = _last_version(context.previous, period.code, wave.survey.records)
        horizon = _horizon(previous, codes[number:])
        panel = replace(panel, later=waves[number + 1 : codes.index(horizon) + 1]) if wave.survey.grouped else Panel()
        code, its_context = period.code, replace(context, previous=previous)
        with _in([period]):
            loaded[code] = _masked(weighted[code], wave, views[code], panel, its_context, {code: horizon})
    return loaded


def _horizon(previous: Survey | None, codes: Sequence[str]) -> str:
    """The last of these periods that the first may look ahead to: the one that it did in the last version."""
    if not (previous and (previous.grouped or previous.level) and previous.masking):
        return codes[-1]
    horizon = (previous.masking.horizons or {}).get(codes[0], codes[0])
    return horizon if horizon in codes else codes[-1]


def _last_version(previous: Survey | None, code: str, records: int) -> Survey | None:
    """A period's. It may have been a single file; masking then checks that the records are alike."""
    if previous is None or previous.periods:
        return previous and single_period(previous, code)
    return previous if abs(records - previous.records) <= SAME_SIZE * records else None


@contextmanager
def _in(periods: Sequence[PeriodSpec]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        lacking = "the file has no column" in str(error)
        cure = " If it was renamed, give 'columns'; if a variable was not asked then, give it 'periods'." * lacking
        raise InputError(f"In period {' and '.join(period.code for period in periods)}: {error}{cure}") from None
