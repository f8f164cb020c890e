"""Staff views of unprotected figures. Each is in the log before it is worked out."""

from app.catalog.datasets import Edition, find_dataset, find_policy, find_version, staff_edition
from app.catalog.log import record
from app.service.installation import Installation
from app.staff.roles import Staff
from engine.audit.preview import Preview
from engine.audit.preview import preview as preview_table
from engine.disclosure.policy import Policy
from engine.disclosure.profiles.registry import check_policy
from engine.errors import InputError
from engine.query import TableQuery
from engine.release.gate import Gate


def preview(
    installation: Installation, staff: Staff, dataset: str, version: int | None, policy: int | None, query: TableQuery
) -> Preview:
    asked = query.model_dump(mode="json", exclude_defaults=True)
    editions = logged_editions(installation, staff, dataset, version, policy, action="preview", query=asked)
    return preview_table(checked_gate(installation, editions[0]), query)


def logged_editions(
    installation: Installation, staff: Staff, dataset_id: str, version: int | None, policy: int | None, **detail: object
) -> list[Edition]:
    """The data under the policy asked for, then under the live one. By default, the data it was drafted for."""
    staff.require("reviewer")
    with installation.transaction() as session:
        dataset = find_dataset(session, dataset_id)
        chosen = find_policy(session, dataset, policy)
        if version is None and chosen.state != "approved":
            version = chosen.data_version
        version = find_version(session, dataset, version).number
        record(session, "view", staff.name, dataset_id, **detail, version=version, policy=chosen.number)
        numbers = dict.fromkeys((chosen.number, dataset.live_policy))
        return [staff_edition(session.connection(), dataset_id, version, number) for number in numbers]


def checked_gate(installation: Installation, edition: Edition) -> Gate:
    check_policy(Policy.parse(edition.rules, InputError), installation.survey(edition.file))
    return installation.gate(edition)
