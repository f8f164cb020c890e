"""Loading a manifest into an installation. Nothing stored changes until the new file is whole."""

import shutil
import tempfile
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import duckdb
from sqlalchemy import select, update
from sqlalchemy.exc import SQLAlchemyError

from app.catalog import datasets
from app.catalog.log import OWNER
from app.catalog.tables import CatalogFormat, DatasetVersion
from app.operation.files import scratch_folder, sync
from app.service.installation import Installation
from app.staff import publishing
from app.staff.roles import Staff
from engine.disclosure.policy import Policy
from engine.disclosure.profiles.registry import check_policy
from engine.errors import InputError, QueryError, Refusal
from engine.ingest.manifest import Manifest, read_manifest
from engine.ingest.prepare import Loaded, prepare
from engine.ingest.write import write_dataset
from engine.microdata.mapped import cache_folder, open_survey
from engine.progress import Progress
from engine.release.gate import Gate
from engine.release.types import Provenance

# A load's commit and the search for its remains each begin with this, so the search waits for a commit under way.
_TAKE_TURN = update(CatalogFormat).values(version=CatalogFormat.version)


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


def check(path: Path, progress: Progress) -> Report:
    """Report what a load would, and store nothing."""
    manifest = read_manifest(path)
    policy = Policy.parse(manifest.policy, InputError, "policy")
    try:
        with tempfile.TemporaryDirectory(prefix="halfsample-") as scratch:
            return _report(manifest, policy, prepare(manifest, path.parent, Path(scratch), progress))
    except OSError as error:
        raise InputError(f"Cannot work in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR.") from None


def load(installation: Installation, path: Path, progress: Progress) -> tuple[Report, int]:
    """Store a new, unpublished version, and return its report and number."""
    manifest = read_manifest(path)
    policy = Policy.parse(manifest.policy, InputError, "policy")
    try:
        with scratch_folder(installation.datasets / ".loading") as scratch:
            _remove_remains(installation)
            loaded = prepare(manifest, path.parent, scratch, progress)
            report = _report(manifest, policy, loaded)
            file = scratch / f"{manifest.id}-{uuid.uuid4().hex[:12]}.duckdb"
            write_dataset(loaded, file, progress)
            progress("Checking what was stored", 0)
            stored = open_survey(file)
            for name in loaded.arrays:
                stored.array(name)
            try:
                _move_in(installation, file)
                return report, _register(installation, manifest, policy, report, file.name)
            finally:
                with suppress(OSError, SQLAlchemyError):  # or else the next load does it
                    _remove_remains(installation)
    except (OSError, duckdb.Error) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(
            f"Cannot store the dataset in {installation.datasets}: {reason}. Nothing was changed."
        ) from None


def _register(installation: Installation, manifest: Manifest, policy: Policy, report: Report, file: str) -> int:
    about = manifest.model_dump(mode="json", include={"description", "source", "universe"})
    about["examples"] = [example.model_dump(mode="json", exclude_defaults=True) for example in manifest.examples]
    version = DatasetVersion(
        dataset=manifest.id,
        file=file,
        title=manifest.title,
        about=about,
        manifest_policy=policy.model_dump(mode="json"),
        report=asdict(report),
    )
    with installation.transaction() as session:
        session.execute(_TAKE_TURN)
        return datasets.add_version(session, version, OWNER)


def publish(installation: Installation, dataset: str, version: int, actor: str) -> list[str]:
    """Return the warnings that go with it."""
    published = publishing.publish(installation, Staff(actor, "administrator"), dataset, version)
    return [caution.message for caution in published.warnings]


def _report(manifest: Manifest, policy: Policy, loaded: Loaded) -> Report:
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
        psus=design.psus,
        traditional_df=design.traditional_df,
        variables=len(survey.variables),
        profile=policy.profile,
        warnings=loaded.warnings + (_nested(manifest, policy) if gate.profile.complementary else []),
    )


def _nested(manifest: Manifest, policy: Policy) -> list[str]:
    sources: dict[str, list[str]] = {}
    for name, spec in manifest.variables.items():
        if spec.kind == "category" and policy.serves(name):
            sources.setdefault(spec.columns(name)[0].lower(), []).append(name)
    return [
        f"The variables {' and '.join(names)} come from one column, so a table of one less a table of the other "
        "can reveal a withheld cell. Serve only one of them."
        for names in sources.values()
        if len(names) > 1
    ]


def _catalog_mark(installation: Installation) -> str:
    return installation.key(f"catalog {installation.settings.database_url}").hex()


def _move_in(installation: Installation, file: Path) -> None:
    """A `.pending` note goes first, and stays until the catalog has been asked about the file."""
    target = installation.datasets / file.name
    (note := file.with_suffix(".pending")).write_text(_catalog_mark(installation))
    sync(note)
    note.rename(target.with_suffix(".pending"))
    sync(target.parent)
    if cache_folder(file).exists():
        cache_folder(file).rename(cache_folder(target))
    file.rename(target)
    sync(target.parent)


def _remove_remains(installation: Installation) -> None:
    """Remove what a load moved in but never registered. Without a note for this very catalog, a file is left alone."""
    for note in installation.datasets.glob("*.pending"):
        if note.read_text() != _catalog_mark(installation):
            continue
        file = note.with_suffix(".duckdb")
        with installation.catalog.begin() as connection:
            connection.execute(_TAKE_TURN)
            registered = connection.scalar(select(DatasetVersion.file).where(DatasetVersion.file == file.name))
        if not registered:
            file.unlink(missing_ok=True)
            if cache_folder(file).exists():
                shutil.rmtree(cache_folder(file))
        note.unlink()
