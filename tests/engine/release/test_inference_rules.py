"""The disclosure rules of quantiles, comparisons, tests, standardization and models."""

from dataclasses import asdict
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from engine.errors import QueryError, Refusal
from engine.query import DfMethod, ModelQuery, TableQuery
from tests.support.surveys import cells, gate, load

CONFIDENTIAL = ["suppress", "perturb"]
SIZE = 2400
DESIGN = {"method": "jk2", "weight": "w", "stratum": "h", "psu": "i"}


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(4)
    group = rng.permutation(np.repeat(["a", "b", "c", "rare"], [1100, 800, 494, 6]))
    x, sex = rng.normal(50, 10, SIZE), rng.choice(["f", "m"], SIZE)
    age = rng.choice(["old", "young"], SIZE)
    return {
        "h": np.arange(SIZE) % 20,
        "i": np.arange(SIZE) // 20 % 2,
        "w": rng.uniform(50, 150, SIZE),
        "group": group,
        "sex": sex,
        "age": age,
        "corner": np.where(
            (sex == "f") & (age == "old") & (rng.random(SIZE) > 0.01), "in", rng.choice(["in", "out"], SIZE)
        ),
        "x": x,
        "y": 20 + x + 3 * (sex == "m") + rng.normal(0, 10, SIZE),
        "twin": 2 * x + rng.normal(0, 0.5, SIZE),
        "marker": np.where(np.arange(SIZE) == 7, 300, 100) + rng.normal(0, 0.1, SIZE),
        "high": (x > 50).astype(int),
    }


@pytest.fixture(scope="module")
def survey(records):
    variables = {name: {} for name in ("group", "sex", "age", "corner", "high")}
    variables |= {name: {"kind": "measure"} for name in ("x", "y", "twin", "marker")}
    return load(records, DESIGN, variables).survey


def guarded(survey, profile, **rules):
    return gate(survey, profile=profile, min_n=10, **rules)


def table(gate, **query):
    return gate.table(TableQuery.parse(query, QueryError))


def model(gate, outcome, *predictors, family="linear", **query):
    return gate.model(
        ModelQuery.parse({"family": family, "outcome": outcome, "predictors": predictors, **query}, QueryError)
    )


def numbers_in(value):
    if isinstance(value, dict | list):
        return [
            number for part in (value.values() if isinstance(value, dict) else value) for number in numbers_in(part)
        ]
    return [value] if isinstance(value, int | float) else []


@pytest.mark.parametrize("profile", CONFIDENTIAL)
def test_a_quantile_is_no_ones_value_and_has_min_n_on_each_side(survey, records, profile):
    own, shown = np.sort(records["y"][records["group"] == "c"]), 0
    for percent in range(1, 100):
        found = cells(guarded(survey, profile), statistic="quantile", measure="y", p=percent / 100, by=["group"])
        assert found["rare",]["status"] == "confidential"
        cell = found["c",]
        if profile == "suppress":  # there it is the complement of the rare group
            cell, own = found["a",], np.sort(records["y"][records["group"] == "a"])
        if cell["estimate"] is None:
            assert cell["status"] == "confidential" and not 8 < percent < 92
            continue
        shown += 1
        for value in (cell["estimate"], *cell["ci"]):
            assert own[9] < value < own[-10] and value not in own
        assert abs((own <= cell["estimate"]).mean() - percent / 100) < 0.03
    assert 85 < shown < 99


def test_no_profile_gives_a_minimum_or_maximum(survey, records):
    for p in (1e-9, 0.0005, 0.002, 0.998, 0.9995, 1 - 1e-9):
        cell = cells(gate(survey), statistic="quantile", measure="y", p=p)[()]
        assert not {records["y"].min(), records["y"].max()} & set(numbers_in(cell))
    with pytest.raises(Refusal, match="whole percentile"):
        cells(guarded(survey, "suppress"), statistic="quantile", measure="y", p=0.505)


@pytest.mark.parametrize("profile", [*CONFIDENTIAL, "public-use"])
@pytest.mark.parametrize("method", get_args(DfMethod))
def test_nothing_is_made_from_a_withheld_cell(survey, profile, method):
    asked = guarded(survey, profile, design_effects=True)
    extras = {"include": ["cv", "moe", "deff"], "compare": {"reference": {"group": None}, "adjust": "holm"}}
    release = table(asked, statistic="mean", measure="y", by=["group"], df_method=method, **extras)
    withheld = [cell for cell in release.cells if cell["status"] == "confidential"]
    assert withheld and numbers_in(withheld) == []
    shown = [found for found in release.comparisons if found["first"] not in [cell["key"] for cell in withheld]]
    assert numbers_in([found for found in release.comparisons if found not in shown]) == []
    values = {cell["key"]["group"]: cell["estimate"] for cell in release.cells}
    for found in shown:
        assert found["difference"]["estimate"] == pytest.approx(values[found["first"]["group"]] - values[None])
    smallest = min(shown, key=lambda found: found["p_value"])
    assert smallest["p_adjusted"] == pytest.approx(min(1, len(shown) * smallest["p_value"]))


@pytest.mark.parametrize("profile", CONFIDENTIAL)
def test_a_test_or_a_standardized_figure_needs_all_its_parts(survey, profile):
    asked = guarded(survey, profile)
    [blocked] = table(asked, statistic="count", by=["group", "sex"], test="independence").tests
    assert (blocked.status, numbers_in(asdict(blocked))) == ("confidential", [])
    [given] = table(asked, statistic="percent", of="age", by=["sex"], test="independence").tests
    [exact] = table(gate(survey), statistic="percent", of="age", by=["sex"], test="independence").tests
    assert given.p_value == pytest.approx(exact.p_value, abs=0.25) and (given == exact) == (profile == "suppress")

    population = {"variable": "group", "population": {"a": 1, "b": 1, "c": 1, "rare": 1e9}}
    assert cells(asked, statistic="mean", measure="y", standardize=population)[()]["status"] == "confidential"
    parts = cells(asked, statistic="mean", measure="y", by=["age"])
    whole = cells(
        asked, statistic="mean", measure="y", standardize={"variable": "age", "population": {"old": 1, "young": 3}}
    )
    assert whole[()]["estimate"] == pytest.approx((parts["old",]["estimate"] + 3 * parts["young",]["estimate"]) / 4)


@pytest.mark.parametrize("profile", CONFIDENTIAL)
@pytest.mark.parametrize(
    ("outcome", "predictors", "query"),
    [
        ("y", ["group"], {}),
        ("y", ["x"], {"where": [{"variable": "group", "in": ["rare"]}]}),
        ("y", ["sex", "corner"], {"where": [{"variable": "age", "in": ["old"]}]}),
        ("y", ["marker"], {}),
        ("twin", ["x"], {}),
        ("high", ["x"], {"family": "logistic"}),
    ],
    ids=["small level", "small group", "small cross", "isolating predictor", "near-perfect fit", "separation"],
)
def test_a_risky_model_is_withheld_whole(survey, profile, outcome, predictors, query):
    release = model(guarded(survey, profile), outcome, *predictors, **query)
    assert {term["status"] for term in release.terms} | {test.status for test in release.tests} == {"confidential"}
    assert numbers_in([*release.terms, *map(asdict, release.tests)]) == []


def test_a_safe_model_is_exact_under_suppress_and_repeatably_noisy_under_perturb(survey):
    exact = model(gate(survey), "y", "x", "sex").terms
    assert model(guarded(survey, "suppress"), "y", "x", "sex").terms == [{**term, "n": None} for term in exact]
    noisy = model(guarded(survey, "perturb"), "y", "x", "sex").terms
    reordered = {term["term"]: term["estimate"] for term in model(guarded(survey, "perturb"), "y", "sex", "x").terms}
    for term, truth in zip(noisy, exact, strict=True):
        assert 0 < abs(term["estimate"] - truth["estimate"]) < truth["se"] / 2 and term["se"] != truth["se"]
        assert reordered[term["term"]] == pytest.approx(term["estimate"], rel=1e-9)
    few_df = model(guarded(survey, "suppress", model_residual_df=SIZE), "y", "x")
    assert few_df.terms[0]["status"] == "confidential"


def test_a_policy_can_refuse_each_kind_of_output(survey):
    asked = guarded(survey, "suppress", models=False, df_methods=["traditional"], forbidden=[["x", "sex"]])
    for query in ({"include": ["deff"]}, {"df_method": "satterthwaite"}):
        with pytest.raises(Refusal):
            cells(asked, statistic="mean", measure="y", **query)
    with pytest.raises(Refusal, match="regression"):
        model(asked, "y", "x")
    with pytest.raises(Refusal, match="cannot be used in one query"):
        model(guarded(survey, "suppress", forbidden=[["x", "sex"]]), "y", "x", "sex")
    assert cells(asked, statistic="mean", measure="y", df_method="adjusted")[()]["df"] == 20


def test_skipping_a_question_does_not_expose_the_member_of_a_small_group(records):
    rng = np.random.default_rng(5)
    answer = np.where((rng.random(SIZE) < 0.1) | (records["group"] == "rare"), "", records["sex"])
    asked = guarded(load(records | {"q": answer}, DESIGN, {"group": {}, "q": {}}).survey, "suppress")

    def skipped(*groups):
        where = [{"variable": "group", "in": groups}, {"variable": "q", "in": ["missing"]}]
        return cells(asked, statistic="count", where=where)[()]["estimate"]

    for others in (["a"], ["b"], ["c"], ["a", "b"], ["a", "c"], ["b", "c"], ["a", "b", "c"]):
        assert None in (skipped(*others), skipped(*others, "rare"))
    assert skipped("a") and cells(asked, statistic="percent", of="q", by=["group"])["a", "f"]["status"] == "ok"


@pytest.mark.parametrize("profile", CONFIDENTIAL)
def test_other_confidence_levels_read_nothing_new_of_a_distribution(survey, profile):
    wide, usual = (
        cells(guarded(survey, profile), statistic="quantile", measure="y", p=0.3, confidence=level)[()]
        for level in (0.99, 0.95)
    )
    stretch = stats.t.ppf(0.995, usual["df"]) / stats.t.ppf(0.975, usual["df"])
    assert np.subtract(wide["ci"], wide["estimate"]) == pytest.approx(
        stretch * np.subtract(usual["ci"], usual["estimate"])
    )


def test_yes_or_no_measures_cannot_cross_into_a_small_cell(records):
    flags = {"first": 1 * (np.arange(SIZE) < 40), "second": 1 * (np.arange(SIZE) % 50 == 0)}
    crossed = load(records | flags, DESIGN, {name: {"kind": "measure"} for name in flags}).survey
    assert model(gate(crossed), "second", "first").terms[1]["status"] == "ok"
    assert model(guarded(crossed, "suppress"), "second", "first").terms[1]["status"] == "confidential"


def test_another_base_or_event_draws_no_fresh_noise(survey):
    where = [{"variable": "group", "in": ["a", "b", "c"]}]

    def fitted(*arguments, **query):
        terms = model(guarded(survey, "perturb"), *arguments, where=where, **query).terms
        return {term["term"]: np.array([term["estimate"], term["se"]]) for term in terms}

    usual, rebased = fitted("y", "x", "group"), fitted("y", "group", "x", reference={"group": "c"})
    assert rebased["x"] == pytest.approx(usual["x"])
    assert rebased["group=a"] == pytest.approx(usual["group=c"] * [-1, 1])
    assert rebased["group=b"][0] == pytest.approx(usual["group=b"][0] - usual["group=c"][0])
    assert rebased["intercept"][0] == pytest.approx(usual["intercept"][0] + usual["group=c"][0])
    women, men = (fitted("sex", "x", family="logistic", event=[code]) for code in "fm")
    assert women["x"] == pytest.approx(men["x"] * [-1, 1])
    mean = cells(guarded(survey, "perturb"), statistic="mean", measure="y", where=where)[()]
    assert fitted("y")["intercept"] == pytest.approx([mean["estimate"], mean["se"]], rel=1e-9)
    with pytest.raises(Refusal, match="Ask for it as a table"):
        fitted("sex", family="logistic")


def test_a_merge_cannot_change_who_the_test_of_independence_covers(records):
    answer = np.where(np.arange(SIZE) % 7 == 0, "", records["age"])
    asked = gate(load(records | {"q": answer}, DESIGN, {"q": {}, "group": {}}).survey)

    def p_value(**merge):
        return table(asked, statistic="count", by=["q", "group"], test="independence", merge=merge).tests[0].p_value

    assert p_value(group={"missing": ["c", "rare"]}) == p_value(group={"other": ["c", "rare"]})
    assert p_value(q={"none": ["missing"]}) == p_value(q={"rest": ["young", "missing"]}) == p_value()


def test_the_df_of_a_quantile_of_plausible_values_are_coarse_too(records):
    rng = np.random.default_rng(6)
    draws = {f"pv{draw}": records["y"] + rng.normal(0, 8, SIZE) for draw in (1, 2, 3)}
    scored = load(records | draws, DESIGN, {"score": {"kind": "measure", "plausible_values": "pv{1..3}"}}).survey
    exact, noisy = (
        cells(asked, statistic="quantile", measure="score", p=0.5)[()]
        for asked in (gate(scored), guarded(scored, "perturb"))
    )
    assert isinstance(exact["df"], float) and noisy["df"] in (2, 3, 4, 6, 8, 10, 12, 15)
