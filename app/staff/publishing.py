"""Publishing and withdrawing datasets."""

from dataclasses import dataclass

from sqlalchemy.orm import Session

from app.catalog import datasets
from app.catalog.tables import Dataset
from app.service.installation import Installation
from app.staff.consequences import OLD_DATA, Caution, Change, changes, rule_cautions
from app.staff.roles import Staff
from engine.disclosure.policy import Policy, ProfileName
from engine.disclosure.profiles.registry import check_policy
from engine.errors import InputError


@dataclass(frozen=True)
class Publication:
    """What publishing a version does."""

    dataset: str
    version: int
    replaces: int | None
    profile: ProfileName
    changes: list[Change]  # where the version's manifest sets new rules
    warnings: list[Caution]


def preview_publication(installation: Installation, staff: Staff, dataset: str, version: int) -> Publication:
    staff.require("administrator")
    with installation.transaction() as session:
        return _checked(installation, session, datasets.find_dataset(session, dataset), version)


def publish(installation: Installation, staff: Staff, dataset: str, version: int) -> Publication:
    staff.require("administrator")
    with installation.transaction() as session:
        publication = _checked(installation, session, datasets.lock_dataset(session, dataset), version)
        datasets.publish(session, dataset, version, staff.name)
        return publication


def withdraw(installation: Installation, staff: Staff, dataset: str) -> None:
    staff.require("administrator")
    with installation.transaction() as session:
        datasets.withdraw(session, dataset, staff.name)


def _checked(installation: Installation, session: Session, dataset: Dataset, number: int) -> Publication:
    version = datasets.find_version(session, dataset, number)
    live = Policy.parse(datasets.find_policy(session, dataset).rules, InputError)
    policy = datasets.policy_on_publishing(session, dataset, version)
    check_policy(policy, installation.survey(version.file))
    released = datasets.ever_published(session, dataset)
    warnings = rule_cautions(live, policy, released)
    if released and dataset.published_version != number:
        warnings.append(OLD_DATA)
    return Publication(dataset.id, number, dataset.published_version, policy.profile, changes(live, policy), warnings)
