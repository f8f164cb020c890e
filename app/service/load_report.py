"""What a load tells its owner."""

import random
from dataclasses import dataclass, replace
from itertools import combinations

from engine.audit.masking_shifts import masking_shifts
from engine.audit.masking_traces import contradicted
from engine.audit.pairs import coinciding
from engine.disclosure.exposure import few_lacking_warning, lacked_by_few, unrounded_warning
from engine.disclosure.policy import Policy
from engine.disclosure.profiles.registry import check_policy
from engine.errors import InputError, QueryError, Refusal, listing
from engine.ingest.manifest import Manifest
from engine.ingest.prepare import Loaded
from engine.microdata.masking import MaskingReport
from engine.microdata.survey import Survey
from engine.release.gate import Gate
from engine.release.types import Provenance

MOST_PAIRS, MOST_RECORDS = 2000, 500_000_000  # examined in the search for coinciding variables
LISTED_PAIRS, LISTED_VARIABLES = 10, 20


@dataclass(frozen=True)
class Report:
    dataset: str
    rows: int
    zero_weight_rows: int
    population: float
    method: str
    replicates: int | None
    supplied: bool
    structure: str
    strata: int
    psus: int
    traditional_df: int
    variables: int
    profile: str
    warnings: list[str]
    masking: MaskingReport | None
    advice: list[str]  # on what only the owner can judge


def with_masking_measured(loaded: Loaded) -> Loaded:
    """Set the masked records against the true ones, and let those go. The findings cannot be made again."""
    survey, unmasked, masking = loaded.survey, loaded.unmasked, loaded.survey.masking
    if not (unmasked and masking and masking.report):
        return loaded
    identifying, unmoved = masking.settings["identifying"], masking.report.unmoved_variables
    report = replace(masking.report, shifts=masking_shifts(unmasked, survey, identifying, unmoved))
    warnings = list(loaded.warnings)
    if tied := [f"{name} with {anchor}" for name, anchor in contradicted(unmasked, survey, [*identifying, *unmoved])]:
        more = [f"{len(tied) - LISTED_PAIRS:,} more"] * (len(tied) > LISTED_PAIRS)
        warnings.append(
            f"Masking made combinations that no true record has, of {listing(tied[:LISTED_PAIRS] + more)}. They show "
            "that those records were exchanged. List the combinations under policy.impossible, or make both variables "
            "from one column, or do not serve the first."
        )
    survey = replace(survey, masking=replace(masking, report=report))
    return replace(loaded, survey=survey, warnings=warnings, unmasked=None)


def report_on(manifest: Manifest, policy: Policy, loaded: Loaded) -> Report:
    survey, design = loaded.survey, loaded.survey.design
    check_policy(policy, survey)
    gate = Gate(survey, policy, b"", Provenance(manifest.id, 0, 0))
    for index, example in enumerate(manifest.examples):
        try:
            gate.admit(example.query)
        except (QueryError, Refusal) as error:
            raise InputError(f"examples.{index}.query: {error}") from None
    return Report(
        dataset=manifest.id,
        rows=loaded.rows,
        zero_weight_rows=loaded.rows - survey.records,
        population=float(survey.weight.sum()),
        method=design.name,
        replicates=None if design.linearized else design.replicates,
        supplied=manifest.design.replicates is not None,
        structure=design.structure,
        strata=design.strata,
        psus=design.sampling_units,
        traditional_df=design.traditional_df,
        variables=len(survey.variables),
        profile=policy.profile,
        warnings=loaded.warnings + _disclosure_warnings(manifest, policy, survey),
        masking=survey.masking.report if survey.masking else None,
        advice=_masking_advice(policy, survey),
    )


def _masking_advice(policy: Policy, survey: Survey) -> list[str]:
    if not (survey.masking and survey.masking.report):
        return []
    settings = survey.masking.settings
    listed = {*settings["identifying"], *settings["blur"], *survey.masking.report.unmoved_variables}
    names = [name for name in survey.variables if name not in listed and policy.serves(name)]
    if not names:
        return []
    more = [f"{len(names) - LISTED_VARIABLES:,} more"] * (len(names) > LISTED_VARIABLES)
    return [
        "List every category that an outsider could know under masking.identifying, and every such measure under "
        "masking.blur. Whoever knows an unlisted answer can tell whether a record moved. Not listed: "
        f"{listing(names[:LISTED_VARIABLES] + more)}."
    ]


def _disclosure_warnings(manifest: Manifest, policy: Policy, survey: Survey) -> list[str]:
    warnings = [warning] if (warning := unrounded_warning(policy, survey)) else []
    if lacking := lacked_by_few(policy, survey):
        warnings.append(few_lacking_warning(policy, lacking))
    if survey.masking and survey.masking.report and (unmoved := survey.masking.report.unmoved_variables):
        warnings.append(
            f"Masking leaves {listing(unmoved)} true for everyone, as the weights are calibrated to them or they come "
            "from an identifying variable's column. List such a category under masking.identifying and such a measure "
            "under masking.blur, or do not serve it."
        )
    if policy.confidential and policy.profile != "masked":
        warnings += _nested(manifest, policy, survey)
    return warnings


def _nested(manifest: Manifest, policy: Policy, survey: Survey) -> list[str]:
    sources: dict[str, list[str]] = {}
    for name, spec in manifest.variables.items():
        if spec.kind == "category" and policy.serves(name):
            sources.setdefault(spec.columns(name)[0].lower(), []).append(name)
    cure = "so a table of one less a table of the other can reveal a withheld cell. Serve only one of them."
    warnings = [
        f"The variables {' and '.join(names)} come from one column, {cure}"
        for names in sources.values()
        if len(names) > 1
    ]
    pairs = [(first, second) for one, other in combinations(sources.values(), 2) for first in one for second in other]
    examined = random.Random(0).sample(pairs, min(len(pairs), MOST_PAIRS, MOST_RECORDS // survey.records))
    found = [pair for names in sorted(examined) for pair in coinciding(survey, *names, policy.min_n)]
    for pair in found[:LISTED_PAIRS]:
        sides = [
            f"{name} ({', '.join(labels[:4])}{', …' * (len(labels) > 4)})"
            for name, labels in ((pair.first, pair.first_categories), (pair.second, pair.second_categories))
        ]
        how = (
            f"differ by {pair.differ_by} respondent{'s' * (pair.differ_by > 1)}"
            if pair.differ_by
            else "hold the same respondents"
        )
        warnings.append(f"The variables {' and '.join(sides)} {how}, {cure}")
    if len(found) > LISTED_PAIRS:
        warnings.append(
            f"{len(found) - LISTED_PAIRS:,} more pairs of variables nearly coincide; halfsample audit lists them."
        )
    if len(examined) < len(pairs):
        warnings.append(f"Only {len(examined):,} of {len(pairs):,} pairs of variables were examined for nesting.")
    return warnings
