"""Notices a client who asks for many nearly identical domains, as differencing and averaging both require."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Engine, func, or_, select

from app.catalog import counters
from app.catalog.log import record
from app.catalog.tables import LogEntry, now
from app.settings import Rate
from engine.query import Query

RECENT = timedelta(hours=1)
MOST_COMPARED = 200
_ONE_AN_HOUR = Rate(1, 3600)
_PARTS = ("where", "merge")

Merges = frozenset[tuple[str, frozenset[str]]]


@dataclass(frozen=True)
class Domain:
    """A query's filters and merges, without their order, repeats and names."""

    where: frozenset[tuple[str, frozenset[str]]]
    merges: Merges


def domain_of(query: Mapping[str, Any]) -> Domain:
    kept: dict[str, frozenset[str]] = {}
    for condition in query.get("where", ()):
        if "in" in condition:
            name, codes = condition["variable"], frozenset(condition["in"])
            kept[name] = kept.get(name, codes) & codes
    merges = [(name, frozenset(codes)) for name, groups in query.get("merge", {}).items() for codes in groups.values()]
    return Domain(frozenset(kept.items()), frozenset(merge for merge in merges if len(merge[1]) > 1))


def neighbours(first: Domain, second: Domain) -> bool:
    """Whether two domains differ by one added condition, or by one category of a condition or merge."""
    if first.merges == second.merges:
        match list(first.where ^ second.where):
            case [_]:
                return True
            case [(name, codes), (other_name, other_codes)]:
                return name == other_name and len(codes ^ other_codes) == 1
        return False
    ours, theirs = first.merges - second.merges, second.merges - first.merges
    if first.where != second.where or max(len(ours), len(theirs)) > 2:
        return False
    # A category that moved is in just one of some two of these groups, or was one of a pair.
    groups = [*ours, *theirs]
    moved = {(name, code) for name, codes in groups if len(codes) == 2 for code in codes}
    moved |= {(name, min(odd)) for name, codes in groups for _, others in groups if len(odd := codes ^ others) == 1}
    return any(_without(ours, *category) == _without(theirs, *category) for category in moved)


def _without(merges: Merges, variable: str, code: str) -> Merges:
    left = ((name, codes - {code} if name == variable else codes) for name, codes in merges)
    return frozenset(merge for merge in left if len(merge[1]) > 1)


def run_through(start: Domain, domains: Iterable[Domain], enough: int) -> list[Domain]:
    """The domains that a chain of neighbours links to `start`. The search stops once it has `enough`."""
    run, rest = [start], set(domains) - {start}
    for reached in run:
        if len(run) >= enough:
            break
        near = [domain for domain in rest if neighbours(reached, domain)]
        run += near
        rest.difference_update(near)
    return run


def narrows(query: Query) -> bool:
    return any(getattr(query, part, None) for part in _PARTS)


def watch(catalog: Engine, client: str, dataset: str, query: Query, alert_run: int) -> None:
    """Log an alert if this query completes a run."""
    if not narrows(query):
        return
    counter, document = f"alert:{client}:{dataset}", query.model_dump(mode="json", exclude_defaults=True)
    with catalog.connect() as connection:
        if counters.used_up(connection, counter, _ONE_AN_HOUR):
            return
        recent = _recent_domains(connection, client, dataset)
    if len(run := run_through(domain_of(document), recent, alert_run)) >= alert_run:
        variables = sorted({name for domain in run for name, _ in domain.where | domain.merges})
        with catalog.begin() as connection:
            if counters.take(connection, counter, _ONE_AN_HOUR):
                record(connection, "alert", client, dataset, domains=len(run), variables=variables, query=document)


def _recent_domains(connection: Connection, client: str, dataset: str) -> list[Domain]:
    """Repeated and unfiltered queries are left out, so that they cannot push a run out of sight."""
    details = (
        select(LogEntry.detail)
        .where(LogEntry.actor == client, LogEntry.at > now() - RECENT)
        .where(LogEntry.kind == "query", LogEntry.dataset == dataset)
        .where(or_(*(LogEntry.detail.contains(f'"{part}":') for part in _PARTS)))
        .group_by(LogEntry.detail)
        .order_by(func.max(LogEntry.id).desc())
        .limit(MOST_COMPARED)
    )
    return [domain_of(json.loads(detail)["query"]) for detail in connection.scalars(details)]
