"""From a manifest and its file to a survey that is ready to store."""

import hashlib
import secrets
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from engine.arrays import Array, frozen
from engine.design.build import Prepared, build_design
from engine.design.recover import SuppliedWeights
from engine.design.spec import DesignSpec
from engine.design.supplied import supplied_design
from engine.design.units import Units, number_units
from engine.design.zones import zone_design
from engine.errors import InputError
from engine.ingest.coding import code_variable
from engine.ingest.controls import read_margins
from engine.ingest.fields import in_order
from engine.ingest.intake import Intake, take_in
from engine.ingest.manifest import Manifest
from engine.ingest.masking.mask import MaskingContext, mask
from engine.ingest.masking.spec import MaskingSpec
from engine.ingest.reweight import final_weights
from engine.ingest.sampling import sampling_fractions, self_representing_records
from engine.keyed import mix
from engine.microdata.masking import Masking
from engine.microdata.survey import Survey, column_name
from engine.progress import Progress


@dataclass(frozen=True, eq=False)
class Loaded:
    survey: Survey
    arrays: dict[str, Array]
    rows: int  # in the file, zero weights included
    warnings: list[str]
    unmasked: Survey | None = None  # for measuring what masking did; it is never stored


def prepare(
    manifest: Manifest,
    folder: Path,
    scratch: Path,
    progress: Progress = lambda stage, done: None,
    masking: MaskingContext | None = None,
) -> Loaded:
    """Read and check the file named relative to `folder`. The result lasts as long as the folder `scratch`."""
    intake = take_in(manifest, folder, scratch / "replicates", progress)
    kept = intake.weight > 0
    arrays = {"weight": intake.weight[kept], "key": _record_keys(intake, kept)}
    variables, warnings = {}, list(intake.warnings)
    for name, spec in manifest.variables.items():
        variables[name], draws = code_variable(name, spec, intake)
        arrays |= {column_name(name, draw): values for draw, values in enumerate(draws)}
        if np.isnan(draws[0]).all() or variables[name].codes == ("missing",):
            warnings.append(f"The variable '{name}' is missing in every row.")

    progress("Working out the design", 0)
    prepared, ssu = _design(manifest.design, intake, kept)
    calibration = manifest.design.calibration
    margins = read_margins(calibration, variables, arrays, folder, intake) if calibration else []
    final = final_weights(
        prepared, arrays["weight"], intake.replicates, calibration, margins, scratch / "reweighted", progress
    )
    arrays |= {"weight": final.weight, "psu": prepared.psu.astype(np.int32), "ssu": ssu}
    if final.replicates is not None:
        arrays["replicates"] = final.replicates
    arrays = {name: frozen(array) for name, array in arrays.items()}
    survey = Survey(
        replace(final.design, interval=manifest.design.interval),
        variables,
        int(kept.sum()),
        arrays.__getitem__,
        1.0,
        bool(manifest.design.ssu),
    )
    loaded = Loaded(survey, arrays, len(kept), warnings + prepared.warnings + final.warnings)
    if manifest.masking is None:
        return loaded
    progress("Masking", 0)
    return _masked(loaded, manifest, manifest.masking, masking or MaskingContext(secrets.token_bytes(32)))


def _masked(loaded: Loaded, manifest: Manifest, spec: MaskingSpec, context: MaskingContext) -> Loaded:
    if spec.done_by_owner:
        return replace(loaded, survey=replace(loaded.survey, masking=Masking(spec.settings)))
    # The stored keys do not come from the identifiers, or they and the secret would tell which records moved.
    arrays = loaded.arrays | {"key": frozen(_weight_keys(loaded.survey.weight, loaded.survey.key))}
    unmasked = replace(loaded.survey, array=arrays.__getitem__)
    sources = {
        name: {c.strip().lower() for c in variable.columns(name)} for name, variable in manifest.variables.items()
    }
    calibration = manifest.design.calibration
    controls = {name for control in calibration.controls for name in control.variables} if calibration else set()
    columns, masking = mask(unmasked, spec, loaded.survey.key, sources, controls, context)
    arrays = arrays | {name: frozen(column) for name, column in columns.items()}
    survey = Survey(
        unmasked.design, unmasked.variables, unmasked.records, arrays.__getitem__, 1.0, unmasked.has_ssu, masking
    )
    return Loaded(survey, arrays, loaded.rows, loaded.warnings, unmasked)


def _design(spec: DesignSpec, intake: Intake, kept: Array) -> tuple[Prepared, Array]:
    """Also numbers the secondary units across the sample."""
    if spec.zone:
        return _zones(spec, intake, kept)
    units: Units | None = None
    ssu = _numbered(intake, "design.ssu")[0] if spec.ssu else np.arange(len(kept))
    placed = np.ones(len(kept), bool)
    if spec.psu or not spec.clustered:
        psu = _numbered(intake, "design.psu")[0] if spec.psu else np.arange(len(kept))
        stratum, names = _numbered(intake, "design.stratum") if spec.stratum else (psu * 0, ["(the whole sample)"])
        placed = (psu >= 0) & (stratum >= 0)
        units = number_units(stratum[placed], psu[placed], names)
        ssu[placed] = units.psu.astype(np.int64) * (ssu.max() + 2) + ssu[placed] + 1
    ssu = np.unique(ssu, return_inverse=True)[1].astype(np.int32)
    if intake.replicates is None:
        assert units is not None
        rows = np.flatnonzero(placed)
        certain = self_representing_records(spec, intake, rows, units)
        fraction = sampling_fractions(spec, intake, rows, units, certain)
        built = build_design(spec, units, ssu[placed], certain, fraction)
        return built.at(kept[placed]), ssu[kept]
    declared = None if units is None else Units(units.psu[kept[placed]], units.stratum, units.names)
    return supplied_design(spec, SuppliedWeights(intake.weight[kept], intake.replicates), declared), ssu[kept]


def _zones(spec: DesignSpec, intake: Intake, kept: Array) -> tuple[Prepared, Array]:
    half = intake.numbers["design.zone_half"][0]
    if (wrong := kept & ~np.isin(half, (0, 1))).any():
        raise InputError(
            f"design.zone_half: column '{spec.zone_half}' is not 0 or 1 in {intake.place(int(wrong.argmax()))}."
        )
    prepared = zone_design(spec, _numbered(intake, "design.zone")[0][kept], half[kept].astype(int))
    ssu = _numbered(intake, "design.ssu")[0][kept] if spec.ssu else np.arange(kept.sum())
    return prepared, np.unique(prepared.psu * (ssu.max() + 1) + ssu, return_inverse=True)[1].astype(np.int32)


def _numbered(intake: Intake, key: str) -> tuple[Array, list[str]]:
    """Number a design column in the order of its labels. Only a zero-weight row may lack one, and gets −1."""
    column = intake.labels[key]
    blanks = column.blanks(intake.info[key])
    names = in_order([code for code in column.codes if code not in blanks])
    order = {code: position for position, code in enumerate(names)}
    numbers = np.array([order.get(code, -1) for code in column.codes], np.int64)[column.values]
    if (lacking := (numbers < 0) & (intake.weight > 0)).any():
        raise InputError(f"{key}: column '{column.column}' is missing in {intake.place(int(lacking.argmax()))}.")
    return numbers, names


def _record_keys(intake: Intake, kept: Array) -> Array:
    """Keys that outlast a reload: from the identifier, or else from the weight and its rank among equal weights."""
    if column := intake.labels.get("record_id"):
        _numbered(intake, "record_id")
        values = column.values[kept]
        first = np.unique(values, return_index=True)[1]
        if len(first) < len(values):
            row = int(np.flatnonzero(kept)[np.setdiff1d(np.arange(len(values)), first)[0]])
            code = column.codes[column.values[row]]
            raise InputError(f"record_id: column '{column.column}' repeats '{code[:60]}' in {intake.place(row)}.")
        digests = b"".join(hashlib.blake2b(code.encode(), digest_size=8).digest() for code in column.index)
        keys: Array = np.frombuffer(digests, "<u8")[values]
        return keys
    return _weight_keys(intake.weight[kept], np.arange(kept.sum()))


def _weight_keys(weight: Array, tie_breaker: Array) -> Array:
    weight = weight.astype(np.float32)  # the precision that survives a change of file format
    order = np.lexsort((tie_breaker, weight))
    rank = np.empty(len(weight), np.uint64)
    rank[order] = np.arange(len(weight)) - np.searchsorted(weight[order], weight[order])
    return mix((weight.view(np.uint32).astype(np.uint64) << np.uint64(32)) + rank)
