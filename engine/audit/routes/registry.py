"""The routes by name, and the trying of them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from engine.audit.findings import CoincidingPair, RouteResult
from engine.audit.routes.client import Client, OutOfQueries
from engine.audit.routes.covariances import Covariances
from engine.audit.routes.few_respondents import FewRespondents
from engine.audit.routes.hidden_n import HiddenN
from engine.audit.routes.logistic_scores import LogisticScores
from engine.audit.routes.nested import Nested
from engine.audit.routes.nonresponse import Nonresponse
from engine.audit.routes.protocol import NotTried, Route
from engine.audit.routes.random_merges import RandomMerges
from engine.audit.routes.ratio import Ratio
from engine.audit.routes.records import Records, with_implicates_averaged
from engine.audit.routes.reload import Reload
from engine.audit.routes.same_members import SameMembers
from engine.audit.routes.scoring import beats_guessing, one_for_each_target
from engine.audit.routes.two_levels import TwoLevels
from engine.audit.scope import inner_levels, served_samples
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
        FewRespondents(),
        TwoLevels(),
        Reload(),
    )
}


def try_routes(gate: Gate, pairs: Sequence[CoincidingPair], progress: Progress) -> list[RouteResult]:
    gates, results = [gate.within(sample) for sample in served_samples(gate)], []
    stored = [
        Records(
            with_implicates_averaged(each.served),
            gate.policy,
            [p for p in pairs if {p.first, p.second} <= each.served.variables.keys()],
            inner_levels(gate.survey, each.survey),
        )
        for each in gates
    ]
    for done, route in enumerate(ROUTES.values()):
        progress("Trying the routes", done / len(ROUTES))
        asked = [gate] * len(gates) if route.spans_levels else gates
        results.append(_added_up([try_route(route, *each) for each in zip(asked, stored, strict=True)]))
    return results


def _added_up(results: Sequence[RouteResult]) -> RouteResult:
    """Over the samples. A route is open if it is so in any."""
    tried = [result for result in results if result.not_tried is None]
    if not tried:
        return results[0]
    counts = ("queries", "targets", "answered", "recovered", "exact", "guessed")
    sums: dict[str, Any] = {name: sum(getattr(result, name) for result in tried) for name in counts}
    return replace(
        tried[0],
        **sums,
        open=any(result.open for result in tried),
        variables=tuple(sorted({name for result in tried for name in result.variables})),
        subsamples=tuple({name: None for result in tried for name in result.subsamples}),
    )


def try_route(route: Route, gate: Gate, records: Records) -> RouteResult:
    result = RouteResult(route.name, route.title, route.recovers)
    if not gate.policy.traits.confidential:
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
    trials, subsample = one_for_each_target(attempts), records.survey.subsample
    is_open = beats_guessing(trials)
    return replace(
        result,
        queries=client.queries,
        targets=len(trials),
        answered=sum(trial.answered for trial in trials),
        recovered=sum(trial.recovered for trial in trials),
        exact=sum(trial.exact for trial in trials),
        guessed=sum(trial.guessed for trial in trials),
        open=is_open,
        subsamples=(subsample.name,) if subsample and is_open else (),
        variables=tuple(sorted({trial.variable for trial in trials if trial.recovered and trial.variable})),
    )
