"""The levels of one period: read and linked, and then coded and weighted as one survey each."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from engine.arrays import Array
from engine.design.spec import DesignSpec
from engine.ingest.intake import Intake, respondent_columns
from engine.ingest.level_spec import lineage
from engine.ingest.levels.linking import Tier, in_level, link
from engine.ingest.levels.manifests import LevelManifest, level_manifests
from engine.ingest.levels.sharing import (
    Tiers,
    ancestor_rows,
    respondents_of,
    splits_psus,
    takes_parents_weight,
    with_design_columns,
    with_weights,
)
from engine.ingest.levels.summaries import Summary, summaries_of, summarize
from engine.ingest.loaded import BySample, Loaded, Weighted, weigh, with_records
from engine.ingest.manifest import Manifest
from engine.ingest.record_keys import check_not_served, respondent_arrays
from engine.ingest.records import Records, code_records
from engine.ingest.reweight import spooled
from engine.ingest.shared_sample import BySubsample
from engine.ingest.weighting import Weighting
from engine.microdata.levels import PARENT, Level
from engine.microdata.masking import Masking
from engine.microdata.survey import Survey
from engine.microdata.variables import Variable
from engine.progress import Progress

Take = Callable[[LevelManifest, Path], Intake]  # reads a level's files, given a scratch folder
BARELY = 1e-9  # the weight, for coding, of a record that counts only through those within it
Coded = Mapping[str, tuple[Records, Array]]  # each level's own variables, and the live rows that they run over


@dataclass(frozen=True, eq=False)
class WeightedFamily(Weighted):
    family: "Family"
    by_level: Mapping[str, BySample]  # with no variables yet
    coded: Coded
    implicates: Sequence["WeightedFamily"] = ()  # of which it is folded, if any


@dataclass(frozen=True, eq=False)
class Family:
    manifest: Manifest
    tiers: Tiers
    summaries: Mapping[str, Summary]
    scratch: Path
    progress: Progress

    @property
    def main(self) -> str:
        return self.manifest.level or ""

    @property
    def design(self) -> DesignSpec:
        design = self.manifest.design
        if len(self.tiers) == 1:
            return design
        if not design.clustered:
            return design.model_copy(update={"clustered": True, "psu": "key"})
        return design.model_copy(update={"ssu": "key"}) if splits_psus(design) else design

    @property
    def intakes(self) -> Mapping[str, Intake]:
        return {name: tier.intake for name, tier in self.tiers.items()}

    def weigh(self, structures: Mapping[str, BySubsample], folder: Path) -> Weighted:
        coded, warnings = self._coded()
        samples: dict[str, BySample] = {}
        inherited = self.with_inherited(coded)
        for name, tier in self.tiers.items():
            manifest, records = self._for_coding(tier), inherited[name]
            with in_level(tier.manifest):
                weighted = weigh(
                    manifest, tier.intake, structures[name], folder, self.folder(name), self.progress, (records, [])
                )
            samples[name] = weighted.samples
            if takes_parents_weight(tier, self.main):
                warnings += tier.intake.warnings
                if samples[tier.above or ""][None].design.calibration:
                    samples[name] = self._calibrated_as_parent(tier, samples[tier.above or ""])
            else:
                warnings += weighted.loaded.warnings
        survey = self.as_survey(samples, inherited, weighted.loaded.survey.masking)
        summary = [f"{name}: {line}" for name, tier in self.tiers.items() for line in tier.intake.summary]
        rows = len(self.tiers[self.main].within)
        loaded = Loaded(survey, rows, list(dict.fromkeys(warnings)), summary, self.sources)
        return WeightedFamily(loaded, samples[self.main], inherited[self.main], self, samples, coded)

    def as_survey(
        self, samples: Mapping[str, BySample], records: Mapping[str, Records], masking: Masking | None = None
    ) -> Survey:
        surveys = {}
        for name in self.tiers:
            _, *above = lineage(self.manifest.levels, name)
            level = Level(name, self.manifest.levels[name].label or name, tuple(above))
            surveys[name] = with_records(samples[name], records[name], masking).with_each(partial(replace, level=level))
        return replace(surveys.pop(self.main), levels=surveys)

    @cached_property
    def columns(self) -> dict[str, set[str]]:
        """As `sources`, but with each operand too, and with the file of each column: two may use one name."""
        columns: dict[str, set[str]] = {name: set() for name in self.manifest.variables}
        for tier in self.tiers.values():
            for name, read in tier.intake.sources.items():
                for key in (name, name.partition(",")[0]):
                    columns.setdefault(key, set()).update(f"{tier.manifest.file},{column}" for column in read)
        return columns

    @property
    def sources(self) -> dict[str, set[str]]:
        """Each variable's columns. A summary's are those of its operands."""
        sources: dict[str, set[str]] = {name: set() for name in self.manifest.variables}
        for tier in self.tiers.values():
            for name, columns in tier.intake.sources.items():
                sources[name.partition(",")[0]] |= columns
        return sources

    def folder(self, level: str) -> Path:
        return _folder(self.scratch, self.manifest, level)

    def _for_coding(self, tier: Tier) -> Manifest:
        """With the level's own variables, summaries among them, and the subsamples that it has taken on."""
        whole = self.manifest
        variables = {name: spec for name, spec in whole.variables.items() if (spec.level or self.main) == tier.name}
        subsamples = {name: spec for name, spec in whole.design.subsamples.items() if name in tier.intake.weightings}
        design = tier.manifest.design.model_copy(update={"subsamples": subsamples})
        return tier.manifest.model_copy(update={"variables": variables, "design": design, "respondent_id": []})

    @cached_property
    def live(self) -> dict[str, Array]:
        """For each level, the rows that count: by their own weight, or by that of a record within them."""
        live = {name: tier.intake.weight > 0 for name, tier in self.tiers.items()}
        for name, tier in reversed(list(self.tiers.items())):
            if tier.above:
                live[tier.above][tier.parent[live[name]]] = True
        return live

    def _coded(self) -> tuple[Coded, list[str]]:
        """Variables keep their codes at every level."""
        coded, warnings = {}, list[str]()
        for name, live in self.live.items():
            records, doubts = self.code(name, live, self.manifest.variables)
            coded[name], warnings = (records, live), warnings + doubts
        return coded, warnings

    def code(self, level: str, live: Array, names: Collection[str]) -> tuple[Records, list[str]]:
        """Those of these variables that are the level's own."""
        tier = self.tiers[level]
        intake, manifest = self._with_summaries(tier), self._for_coding(tier)
        weight = np.where(intake.weight > 0, intake.weight, BARELY * live)
        intake = replace(intake, weightings=intake.weightings | {None: Weighting(weight, weight, None)})
        variables = {name: spec for name, spec in manifest.variables.items() if name in names}
        with in_level(tier.manifest):
            return code_records(manifest.model_copy(update={"variables": variables}), intake)

    def _described(self, variable: Variable, level: str, place: int) -> Variable:
        """A summary's operands are the variables of the levels within its own that share a column with it."""
        variable = replace(variable, level=level, place=place)
        if (summary := self.summaries.get(variable.name)) is None:
            return variable
        inner = set(lineage(self.manifest.levels, summary.spec.over)) - set(lineage(self.manifest.levels, level))
        parts = (name for each in self.tiers for name in summary.operands(each) if name not in summary.divisors)
        columns = set[str]().union(*(self.columns[name] for name in parts))
        operands = tuple(
            name
            for name, spec in self.manifest.variables.items()
            if (spec.level or self.main) in inner and self.columns[name] & columns
        )
        return replace(variable, over=summary.spec.over, operands=operands)

    def _with_summaries(self, tier: Tier) -> Intake:
        intake = replace(tier.intake, sources=self.sources)
        for summary in (each for each in self.summaries.values() if each.level == tier.name):
            members, key = self.tiers[summary.spec.over or ""], f"variables.{summary.name}"
            owner = np.where(members.within, ancestor_rows(self.tiers, members.name, tier.name), -1)
            made = summarize(summary, members.intake, owner, tier.intake, self.scratch)
            intake = replace(
                intake,
                labels=intake.labels | {name: labels for name, labels in made.labels.items() if name == key},
                numbers=intake.numbers | made.numbers,
                info={**intake.info, key: made.info[key]},
            )
        return intake

    def with_inherited(self, coded: Coded) -> dict[str, Records]:
        """For each level, the records that have a weight, with the variables of the levels above them too."""
        places, respondents, levels = (
            {name: place for place, name in enumerate(self.manifest.variables)},
            respondents_of(self.tiers),
            {},
        )
        for name, tier in self.tiers.items():
            kept, (records, live) = tier.intake.weight > 0, coded[name]
            variables, columns = dict[str, Variable](), dict[str, Array]()
            for owner in lineage(self.manifest.levels, name)[::-1]:
                theirs, their_rows = coded[owner]
                rows = (np.cumsum(their_rows) - 1)[ancestor_rows(self.tiers, name, owner)[kept]]
                variables |= {key: self._described(each, owner, places[key]) for key, each in theirs.variables.items()}
                columns |= {key: column[rows] for key, column in theirs.columns.items()}
            if tier.key is not None and not tier.manifest.record_id:
                columns["key"] = tier.key[kept]
            if tier.above:
                theirs_kept = self.tiers[tier.above].intake.weight > 0
                columns[PARENT] = np.where(theirs_kept, np.cumsum(theirs_kept) - 1, -1).astype(np.int32)[
                    tier.parent[kept]
                ]
            columns |= respondent_arrays(respondents[name][kept])
            members = {subsample: inside[kept[live]] for subsample, inside in records.members.items()}
            levels[name] = Records(records.design, variables, columns, members)
        return levels

    def _calibrated_as_parent(self, tier: Tier, theirs: BySample) -> BySample:
        samples, parent = {}, self.tiers[tier.above or ""]
        for number, (name, sample) in enumerate(theirs.items()):
            place = np.cumsum(parent.intake.weightings[name].weight > 0) - 1
            rows = place[tier.parent[tier.intake.weightings[name].weight > 0]]
            spool = self.folder(tier.name) / f"calibrated-{number}"
            arrays = {key: _taken(array, rows, spool, self.progress) for key, array in sample.arrays.items()}
            samples[name] = sample.holding(arrays, records=len(rows))
        return samples


def _taken(array: Array, rows: Array, spool: Path, progress: Progress) -> Array:
    if array.ndim == 1:
        return np.asarray(array[rows])
    return spooled(lambda part: array[rows[part]], len(rows), array.shape[1], spool, progress)


def _folder(scratch: Path, manifest: Manifest, level: str) -> Path:
    (folder := scratch / f"level-{list(manifest.levels).index(level)}").mkdir(exist_ok=True)
    return folder


def read_family(
    manifest: Manifest, take: Take, folder: Path, renamed: Mapping[str, str], scratch: Path, progress: Progress
) -> Family:
    summaries, tiers = summaries_of(manifest, scratch), dict[str, Tier]()
    for name, of_level in level_manifests(manifest, summaries, folder, renamed).items():
        level, place = manifest.levels[name], _folder(scratch, manifest, name)
        flat = level.file is None and name != manifest.level
        with in_level(of_level):
            tiers[name] = link(of_level, take(of_level, place), tiers.get(level.within or ""), flat, place, progress)
    tiers = with_weights(with_design_columns(tiers), manifest.level or "", scratch, progress)
    family = Family(manifest, tiers, summaries, scratch, progress)
    for tier in tiers.values():
        respondent = {key: tier.manifest.identifier_columns[key] for key in respondent_columns(tier.manifest)}
        for columns in (
            tier.manifest.key_columns(tier.name),
            respondent if tier.manifest.reads("respondent_id") else {},
        ):
            if columns:
                check_not_served(tier.intake, columns, family.sources)
    return family
