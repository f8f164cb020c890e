"""The draft design of a file that has replicate weights."""

import numpy as np

from engine.design.evidence import SAME_AS_FULL, Evidence
from engine.design.scheme import METHOD_NAMES
from engine.design.spec import Method
from engine.ingest.drafting.conventions import Convention, by_design_columns, by_first_replicate, by_replicates
from engine.ingest.drafting.entries import DesignDraft, Entry
from engine.ingest.drafting.profile import Profile
from engine.ingest.drafting.replicates import ReplicateSet
from engine.ingest.drafting.runs import listed
from engine.ingest.drafting.weights import choose_weight, implied_decimals, named_weights, weight_entry, widest
from engine.ingest.manifest import OPEN

METHODS = (
    "Candidates: jk1, jk2, jkn, brr (add fay if it has one), sdr, bootstrap. The survey's documentation says which."
)
USUAL_FAY = (0, 0.3, 0.5)  # believed even where recalibration has moved the factors off them


def supplied_design(file: Profile, sets: list[ReplicateSet]) -> DesignDraft:
    private = {name: "replicate weights" for found in sets for name in found.run.names}
    private |= {name: "weights" for found in sets for name in found.centres}
    known = [by_replicates(found.run) or by_design_columns(file) for found in sets]
    for each in filter(None, known):
        columns = filter(None, map(file.find, [*each.private, *each.design_columns]))
        private |= {column.name: "design columns" for column in columns}
    full = widest(file, [name for found in sets for name in found.centres])
    main = [place for place, found in enumerate(sets) if not found.centres or set(found.centres) & set(full)]
    if len(main) > 1:
        return DesignDraft(_choice_of_sets([sets[place] for place in main], [known[place] for place in main]), private)

    found, survey = sets[main[0]], known[main[0]]
    weight = _weight(file, found, survey)
    entries = [*_method(found, survey), weight, *implied_decimals(file, weight, survey), _replicates(found)]
    if found.factors:
        entries.append(Entry("replicates_are", "factors", "They average 1, so they multiply the full weight."))
    strata = None
    if found.units is not None and found.rows is not None:
        strata = np.full(len(found.rows), np.nan)
        strata[found.rows] = np.where(found.units.record_stratum < 0, np.nan, found.units.record_stratum)
    return DesignDraft(entries, private, survey.name if survey else None, strata)


def _choice_of_sets(sets: list[ReplicateSet], known: list[Convention | None]) -> list[Entry]:
    methods = [_method(found, survey) for found, survey in zip(sets, known, strict=True)]
    settings = [", ".join(f"{entry.key} {entry.value}" for entry in entries) for entries in methods]
    each = "; ".join(f"{found.run}: {setting}" for found, setting in zip(sets, settings, strict=True))
    pairs = "; ".join(f"{listed(found.centres) or 'an unknown weight'} with {found.run}" for found in sets)
    entries = [
        *(methods[0] if len(set(settings)) == 1 else [Entry("method", OPEN, f"It depends on the set. {each}.")]),
        Entry("weight", OPEN, f"There are {len(sets)} sets of weights, and a dataset takes one: {pairs}."),
        Entry("replicates", OPEN, f"The set that goes with the weight: {', '.join(str(s.run) for s in sets)}."),
    ]
    if factors := [str(found.run) for found in sets if found.factors]:
        value = "factors" if len(factors) == len(sets) else OPEN
        entries.append(Entry("replicates_are", value, f"'factors' for {', '.join(factors)}; otherwise 'weights'."))
    return entries


def _weight(file: Profile, found: ReplicateSet, survey: Convention | None) -> Entry:
    others = [name for name in named_weights(file) if name not in found.run.names]
    if found.factors:
        return choose_weight(file, others, survey)
    if not found.centres:
        candidates = listed(others) or "none"
        return Entry("weight", OPEN, f"The replicates centre on no column of the data file. Candidates: {candidates}.")
    if found.scale != 1:
        comment = (
            f"{found.centres[0]} follows the replicates but is about {float(f'{1 / found.scale:.2g}'):g} times their "
            "size. Standard errors of counts and totals would be wrong. Bring them to one scale in the file."
        )
        return Entry("weight", OPEN, comment)
    if len(found.centres) > 1:
        return Entry("weight", OPEN, f"The replicates centre equally well on {listed(found.centres)}.")
    (centre,) = found.centres
    usual = survey.weights_in(file) if survey else []
    sample = file.columns[centre].sample
    copies = [name for name in usual if np.allclose(file.columns[name].sample, sample, equal_nan=True)]
    if survey and usual and not copies:
        return Entry("weight", OPEN, f"{survey.name} uses {listed(usual)}, but the replicates centre on {centre}.")
    return weight_entry(file, copies[0] if copies else centre, "The column that the replicates centre on.")


def _replicates(found: ReplicateSet) -> Entry:
    run, count = found.run, len(found.run.names)
    usual = by_first_replicate(run, found.centres[0] if found.centres else None)
    if run.gaps:
        return Entry("replicates", OPEN, f"Candidate: {run}, but {run.gaps} of its numbers are absent or not numeric.")
    if usual and len(usual.replicates or ()) != count:
        expected = len(usual.replicates or ())
        return Entry("replicates", OPEN, f"Candidate: {run}. {usual.name} has {expected}, but this file has {count}.")
    if found.units is None:
        return Entry("replicates", run.written, f"{count} columns.")
    return Entry("replicates", run.written, f"{count} columns. Strata and PSUs are read from them, so none are named.")


def _named(method: Method, fay: float) -> str:
    return method + (f" with fay = {fay:g}" if fay else "")


def _method(found: ReplicateSet, survey: Convention | None) -> list[Entry]:
    seen = found.evidence
    if survey and survey.zone and seen.method == "jkn" and seen.coefficient == 0.5:
        return [
            Entry("method", "jk2", f"The jackknife of {survey.name}: {seen.reason}."),
            Entry("coefficients", 0.5, "There are two replicates for each zone."),
        ]
    if survey and survey.method:
        return _by_convention(seen, survey, survey.method)
    if seen.method is None:
        return [Entry("method", OPEN, f"The replicates do not show it: {seen.reason}. {METHODS}")]
    entries = [Entry("method", seen.method, f"The weights look like {METHOD_NAMES[seen.method]}: {seen.reason}.")]
    if seen.method == "brr" and seen.fay not in USUAL_FAY and abs(seen.measured_fay - seen.fay) > 0.005:
        entries.append(Entry("fay", OPEN, f"The factors are too blurred to tell. It is near {seen.measured_fay:.2f}."))
    elif seen.fay:
        entries.append(Entry("fay", seen.fay, f"The lower factors have a median of {seen.measured_fay:.3f}."))
    if seen.method == "jkn":
        entries += _jackknife_coefficients(found)
    if seen.method == "bootstrap":
        entries.append(
            Entry("center", "estimate", "Some producers centre on the mean of the replicates: 'replicates'.")
        )
    return entries


def _by_convention(seen: Evidence, survey: Convention, method: Method) -> list[Entry]:
    usual = _named(method, survey.fay)
    # Successive differences and Fay's method at 0.5 have the same coefficient, 4/R, and CPS mixes the two.
    same_coefficient = (method, seen.method, seen.fay) == ("sdr", "brr", 0.5)
    if (seen.method == method and abs(seen.fay - survey.fay) < 0.06) or same_coefficient:
        comment = f"The convention for {survey.name} is {usual}, and the weights agree: {seen.reason}."
    elif seen.method is None and seen.reason != SAME_AS_FULL and not survey.zone:
        comment = f"The convention for {survey.name} is {usual}. This rests on the column names alone: {seen.reason}."
    else:
        shown = f"look like {_named(seen.method, seen.fay)}" if seen.method else "do not bear that out"
        comment = f"The convention for {survey.name} is {usual}, but the weights {shown}: {seen.reason}."
        if seen.method == method:
            return [Entry("method", method), Entry("fay", OPEN, comment)]
        return [Entry("method", OPEN, comment)]
    return [Entry("method", method, comment), *([Entry("fay", survey.fay)] if survey.fay else [])]


def _jackknife_coefficients(found: ReplicateSet) -> list[Entry]:
    """None are needed where the load can read each stratum's size from the weights."""
    if found.units is None:
        hint = " Most strata seem to have two, which gives 0.5." if found.evidence.coefficient else ""
        comment = f"(m − 1)/m for each replicate, where its stratum has m PSUs. The weights do not show m.{hint}"
        return [Entry("coefficients", OPEN, comment)]
    if (found.units.sizes == 2).all():
        return [Entry("coefficients", 0.5, "Every stratum has two PSUs, and a replicate for each.")]
    return []
