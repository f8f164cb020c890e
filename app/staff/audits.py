"""Audits for the console and the staff API."""

import json
from dataclasses import dataclass

from app.catalog.datasets import Edition
from app.service.installation import Installation
from app.staff.inspection import checked_gate, logged_editions
from app.staff.roles import Staff
from engine.audit.findings import Audit
from engine.audit.run import audit
from engine.errors import InputError
from engine.memo import Memo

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


def audits(installation: Installation, staff: Staff, dataset: str, version: int | None, policy: int | None) -> Audits:
    editions = logged_editions(installation, staff, dataset, version, policy, action="audit")
    return Audits(dataset, editions[0].version, [_audit(installation, each, each is editions[-1]) for each in editions])


def _audit(installation: Installation, edition: Edition, live: bool) -> PolicyAudit:
    try:
        gate = checked_gate(installation, edition)
    except InputError as error:
        return PolicyAudit(edition.policy_version, live, None, str(error))
    key = installation.datasets / edition.file, json.dumps(edition.rules, sort_keys=True)
    return PolicyAudit(edition.policy_version, live, _AUDITS.get(key, lambda: audit(gate)), None)
