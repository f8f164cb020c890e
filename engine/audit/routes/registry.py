"""The routes by name, and the trying of them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from engine.audit.findings import CoincidingPair, RouteResult
from engine.audit.routes.client import Client, OutOfQueries
from engine.audit.routes.covariances import Covariances
from engine.audit.routes.hidden_n import HiddenN
from engine.audit.routes.logistic_scores import LogisticScores
from engine.audit.routes.nested import Nested
from engine.audit.routes.nonresponse import Nonresponse
from engine.audit.routes.protocol import NotTried, Route
from engine.audit.routes.random_merges import RandomMerges
from engine.audit.routes.ratio import Ratio
from engine.audit.routes.records import Records
from engine.audit.routes.reload import Reload
from engine.audit.routes.same_members import SameMembers
from engine.audit.routes.scoring import beats_guessing, one_for_each_target
from engine.progress import Progress
from engine.release.gate import Gate

ROUTES: dict[str, Route] = {
    route.name: route
    for route in (
        Nonresponse(),
        Ratio(),
        Covariances(),
        LogisticScores(),
        HiddenN(),
        SameMembers(),
        RandomMerges(),
        Nested(),
        Reload(),
    )
}


def try_routes(gate: Gate, pairs: Sequence[CoincidingPair], progress: Progress) -> list[RouteResult]:
    records, results = Records(gate.served, gate.policy, pairs), []
    for done, route in enumerate(ROUTES.values()):
        progress("Trying the routes", done / len(ROUTES))
        results.append(try_route(route, gate, records))
    return results


def try_route(route: Route, gate: Gate, records: Records) -> RouteResult:
    result = RouteResult(route.name, route.title, route.recovers)
    if not gate.policy.confidential:
        return replace(result, not_tried="The records are public.")
    client, attempts = Client(gate, route.most_queries), []
    try:
        with suppress(OutOfQueries):
            for trial in route.attempt(client, records):
                attempts.append(trial)
    except NotTried as reason:
        return replace(result, not_tried=str(reason))
    if not attempts:
        why = "The audit found no target for it." if client.left else "It needs more queries than a day's budget."
        return replace(result, not_tried=why, queries=client.queries)
    trials = one_for_each_target(attempts)
    return replace(
        result,
        queries=client.queries,
        targets=len(trials),
        answered=sum(trial.answered for trial in trials),
        recovered=sum(trial.recovered for trial in trials),
        exact=sum(trial.exact for trial in trials),
        guessed=sum(trial.guessed for trial in trials),
        open=beats_guessing(trials),
        variables=tuple(sorted({trial.variable for trial in trials if trial.recovered and trial.variable})),
    )
