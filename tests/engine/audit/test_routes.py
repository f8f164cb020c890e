"""Each route recovers something where it is open, and nothing from answers that hold nothing."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from engine.audit.pairs import coinciding
from engine.audit.routes.client import Client
from engine.audit.routes.records import Records
from engine.audit.routes.registry import ROUTES, try_route, try_routes
from engine.audit.routes.scoring import Trial, beats_guessing, one_for_each_target
from engine.disclosure.profiles import suppress
from engine.estimation.intervals import korn_graubard
from engine.query import TableQuery
from engine.release.gate import Gate
from tests.support.implicates import load_stacked
from tests.support.surveys import gate, load

pytestmark = pytest.mark.slow

SIZE = 2400


@cache
def survey(method="brr", seed=0):
    """Another seed keeps each record's categories, and draws its weight and values anew."""
    rng, other = np.random.default_rng(0), np.random.default_rng(seed + 1)
    shares = {"a": [8, 8, 4, 2, 2], "b": [8, 6, 3, 2], "c": [9, 5, 2, 2], "d": [1, 1], "f": [30, 1]}
    columns = {name: rng.choice(len(odds), SIZE, p=np.divide(odds, sum(odds))) for name, odds in shares.items()}
    psu = rng.choice(12, SIZE, p=np.repeat([9, 1], 6) / 60)  # a cell often has one respondent in the small strata
    columns |= {
        "h": psu // {"brr": 2, "jkn": 3}[method],
        "p": psu,
        "e": np.where(rng.random(SIZE) < 0.008, np.nan, rng.integers(2, size=SIZE)),
        "z": np.where(rng.random(SIZE) < 0.02, np.nan, other.normal(50, 5, SIZE)),
        "y": other.normal(100, 15, SIZE),
        "w": other.uniform(500, 1500, SIZE),
    }
    variables = {name: {} for name in "abcdef"} | {name: {"kind": "measure"} for name in "yz"}
    return load(columns, {"method": method, "weight": "w", "stratum": "h", "psu": "p"}, variables).survey


def confidential(data=None, **rules):
    return gate(data or survey(), **{"profile": "suppress", "min_n": 10, **rules})


def tried(name, opened, pairs=()):
    return try_route(ROUTES[name], opened, Records(opened.served, opened.policy, pairs))


@pytest.mark.parametrize(
    ("name", "method"), [("nonresponse", "brr"), ("ratio", "brr"), ("covariances", "brr"), ("covariances", "jkn")]
)
def test_exact_figures_give_respondents_exactly_and_rounded_ones_do_not(name, method):
    exact, rounded = (tried(name, confidential(survey(method), rounding=rounding)) for rounding in (False, True))
    assert exact.open and exact.exact == exact.recovered >= max(5, 0.9 * exact.answered)
    assert rounded.targets and not rounded.open and not rounded.exact


@pytest.mark.parametrize("name", ["nonresponse", "ratio", "covariances"])
def test_a_route_takes_its_figures_from_the_answers_and_not_from_the_records(name):
    answering, scoring = confidential(survey(seed=1)), confidential()
    found = try_route(ROUTES[name], answering, Records(scoring.served, scoring.policy))
    assert found.targets and not found.open


def test_score_equations_give_withheld_counts_unless_the_model_is_withheld(monkeypatch):
    assert not tried("logistic-scores", confidential()).open
    monkeypatch.setattr(suppress, "scores_give_counts", lambda *model: False)
    found = tried("logistic-scores", confidential())
    assert found.open and found.exact >= 3


def test_limits_made_from_the_true_sample_size_give_it_away(monkeypatch):
    assert not tried("hidden-n", confidential()).open

    def with_true_limits(self, query):
        table = self.protect_table(query)
        release, raw = self.release(table), table.raw.at(table.listed)
        limits = 100 * korn_graubard(raw.value / 100, raw.variance / 100**2, raw.n, raw.df, query.confidence)
        return replace(release, cells=[cell | {"ci": list(ci)} for cell, ci in zip(release.cells, limits, strict=True)])

    monkeypatch.setattr(Gate, "table", with_true_limits)
    found = tried("hidden-n", confidential())
    assert found.open and found.recovered > 0.9 * found.answered


def test_exact_covariances_show_which_withheld_cells_are_empty(monkeypatch):
    opened = confidential(profile="perturb")

    def exact_covariances(self, statistic, by, pairs, **more):
        table = opened.protect_table(TableQuery.model_validate({"statistic": statistic, "by": list(by), **more}))
        keys = [tuple(cell["key"].values()) for cell in opened.release(table).cells]
        deviations = dict(zip(keys, table.raw.deviations, strict=True))
        return {(a, b): deviations[a] @ deviations[b] for a, b in pairs}

    monkeypatch.setattr(Client, "covariances", exact_covariances)
    found = tried("same-members", opened)
    assert found.open and found.recovered == found.targets == 2 * found.guessed


def test_least_squares_averages_the_noise_away_given_enough_queries():
    patient, limited = (tried("random-merges", confidential(profile="perturb", query_budget=n)) for n in (0, 9))
    assert patient.open and not patient.exact
    assert limited.queries == 9 and not limited.open


def test_a_coarser_copy_of_a_variable_gives_its_withheld_cells():
    counts = np.array([[3, 60], [90, 80], [20, 30], [70, 95]])
    fine, other = np.unravel_index(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape)
    weights, psu = np.random.default_rng(0).uniform(50, 150, len(fine)), np.arange(len(fine)) % 20
    columns = {"fine": fine, "coarse": fine // 2, "other": other, "w": weights, "h": psu // 2, "p": psu}
    design = {"method": "brr", "weight": "w", "stratum": "h", "psu": "p"}
    data = load(columns, design, {"fine": {}, "coarse": {}, "other": {}}).survey
    pairs = coinciding(data, "fine", "coarse", 10)
    found = tried("nested", confidential(data), pairs)
    assert (found.open, found.targets, found.exact) == (True, 1, 1)
    assert not tried("nested", confidential(data, profile="perturb"), pairs).open


@pytest.mark.parametrize("name", ROUTES)
def test_a_route_is_repeatable_and_has_only_the_public_path_and_the_daily_budget(name):
    opened, asked = confidential(profile="perturb", query_budget=7), []
    public = SimpleNamespace(
        policy=opened.policy,
        profile=SimpleNamespace(noisy=True),
        table=lambda query: asked.append(query) or opened.table(query),
        model=lambda query: asked.append(query) or opened.model(query),
    )
    found = try_route(ROUTES[name], public, Records(opened.served, opened.policy))
    assert found == tried(name, opened) and found.queries == len(asked) <= 7


@pytest.mark.parametrize(
    "rules",
    [
        {"profile": "public-use"},
        {"max_variables": 1, "models": False},
        {"forbidden": [[name] for name in "abcdef"]},
        {"forbidden": [["y"], ["z"], ["a", "b"]], "query_budget": 20, "profile": "perturb"},
        {"min_n": 5000, "query_budget": 20},
        {"min_n": 1, "query_budget": 20},
    ],
)
def test_every_route_either_is_tried_or_says_why_not(rules):
    found = try_routes(confidential(**rules), [], lambda stage, done: None)
    assert [result.name for result in found] == list(ROUTES)
    assert all(bool(result.not_tried) != bool(result.targets) for result in found)


def test_a_route_is_open_on_one_exact_figure_or_on_more_hits_than_chance_gives():
    def trials(gains, losses):
        return [Trial(0, True, recovered=True)] * gains + [Trial(0, True, guessed=True)] * losses

    assert [beats_guessing(trials(*pair)) for pair in [(0, 0), (7, 0), (8, 0), (30, 20)]] == [False, False, True, False]
    assert beats_guessing([Trial(0, True, recovered=True, exact=True), *trials(0, 5)])


def test_a_target_is_scored_on_its_first_figure_and_not_its_best():
    miss, hit = Trial("ann", True), Trial("ann", True, recovered=True)
    assert one_for_each_target([Trial("ann"), miss, hit]) == [miss]


def test_the_routes_go_after_an_imputed_measure():
    rng = np.random.default_rng(0)
    columns = {"id": np.arange(SIZE), "h": np.arange(SIZE) % 12, "psu": np.arange(SIZE) // 12 % 2}
    columns |= {"w": rng.uniform(500, 1500, SIZE), "a": rng.integers(5, size=SIZE), "b": rng.integers(4, size=SIZE)}
    columns["e"] = np.where(rng.random(SIZE) < 0.008, np.nan, rng.integers(2, size=SIZE))
    given, imputed = rng.normal(100, 15, SIZE), rng.random(SIZE) < 0.2
    each = [columns | {"y": np.where(imputed, rng.normal(100, 15, SIZE), given)} for _ in range(3)]
    data = load_stacked(each, variables={"a": {}, "b": {}, "e": {}, "y": {"kind": "measure"}}).survey
    results = {each.name: each for each in try_routes(confidential(data), [], lambda *step: None)}
    assert results["nonresponse"].open and results["nonresponse"].exact >= 5
