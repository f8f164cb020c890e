"""Staff views of unprotected figures. Each is in the log before it is worked out."""

import json
from dataclasses import dataclass

from app.catalog.datasets import Edition, find_dataset, find_policy, find_version, staff_edition
from app.catalog.log import record
from app.service.installation import Installation
from app.staff.roles import Staff
from engine.audit.findings import Audit
from engine.audit.preview import Preview
from engine.audit.preview import preview as preview_table
from engine.audit.run import audit
from engine.disclosure.admission import check_policy
from engine.disclosure.policy import Policy
from engine.errors import InputError
from engine.memo import Memo
from engine.query import TableQuery
from engine.release.gate import Gate

_AUDITS: Memo[Audit] = Memo(32)


@dataclass(frozen=True)
class PolicyAudit:
    policy: int
    live: bool
    audit: Audit | None
    problem: str | None  # why the policy does not fit this version of the data


@dataclass(frozen=True)
class Audits:
    dataset: str
    version: int
    policies: list[PolicyAudit]  # the one asked for, then the live one if that is another


def preview(
    installation: Installation, staff: Staff, dataset: str, version: int | None, policy: int | None, query: TableQuery
) -> Preview:
    asked = query.model_dump(mode="json", exclude_defaults=True)
    editions = _logged(installation, staff, dataset, version, policy, action="preview", query=asked)
    return preview_table(_gate(installation, editions[0]), query)


def audits(installation: Installation, staff: Staff, dataset: str, version: int | None, policy: int | None) -> Audits:
    editions = _logged(installation, staff, dataset, version, policy, action="audit")
    return Audits(dataset, editions[0].version, [_audit(installation, each, each is editions[-1]) for each in editions])


def _logged(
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


def _gate(installation: Installation, edition: Edition) -> Gate:
    check_policy(Policy.parse(edition.rules, InputError), installation.survey(edition.file))
    return installation.gate(edition)


def _audit(installation: Installation, edition: Edition, live: bool) -> PolicyAudit:
    try:
        gate = _gate(installation, edition)
    except InputError as error:
        return PolicyAudit(edition.policy_version, live, None, str(error))
    key = installation.datasets / edition.file, json.dumps(edition.rules, sort_keys=True)
    return PolicyAudit(edition.policy_version, live, _AUDITS.get(key, lambda: audit(gate)), None)
