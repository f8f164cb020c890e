"""The disclosure rules of interactions, predictions and odds ratios."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from engine.microdata.masking import Masking
from engine.query import ModelQuery
from tests.support.surveys import cells, gate, load

SIZE = 2400
PROFILES = ["suppress", "perturb", "masked", "public-use"]
CROSSED = {"predictors": ["g", "sex", "x"], "interactions": [("g", "sex"), ("x", "g")], "predict": "g"}


@pytest.fixture(scope="module")
def survey():
    rng, number = np.random.default_rng(6), np.arange(SIZE)
    g, sex, x = rng.choice(["a", "b", "c"], SIZE), rng.choice(["f", "m"], SIZE), rng.normal(50, 10, SIZE)
    few, coin = number < 20, rng.choice(["no", "yes"], (3, SIZE))
    categories = {
        "g": g,
        "sex": sex,
        "ill": coin[0],
        "pair": np.where((g == "c") & ~few, "no", coin[1]),  # a small cell with g
        "triple": np.where((g == "c") & (sex == "f") & ~few, "no", coin[2]),  # and with g and sex together
    }
    measures = {"x": x, "y": x + rng.normal(0, 10, SIZE), "z": rng.normal(size=SIZE)}
    measures |= {"flag": 1 * (categories["triple"] == "yes"), "female": 1 * (sex == "f")}
    measures["peak"] = np.where(number == 0, 1e6, x)
    measures["alike"] = np.where(g == "c", 7, rng.normal(7, 1, SIZE))
    columns = {"h": number % 20, "i": number // 20 % 2, "w": rng.uniform(50, 150, SIZE), **categories, **measures}
    variables = {name: {} for name in categories} | {name: {"kind": "measure"} for name in measures}
    found = load(columns, {"method": "jk2", "weight": "w", "stratum": "h", "psu": "i"}, variables).survey
    return replace(found, masking=Masking({}))


def guarded(survey, profile, secret=b"test", **rules):
    return gate(survey, secret, profile=profile, **{"min_n": 10, "max_variables": 4} | rules)


def ask(asked, outcome, **query):
    family = "linear" if outcome in ("y", "z", "peak") else "logistic"
    return asked.model(ModelQuery(family=family, outcome=outcome, **query))


def statuses(figures):
    return [figure["status"] for figure in figures]


def values(figures, key="estimate"):
    return np.array([figure[key] for figure in figures])


@pytest.mark.parametrize("profile", PROFILES)
def test_an_interaction_with_a_small_cell_withholds_everything(survey, profile):
    query = {"predictors": ["g", "pair"], "interactions": [("g", "pair")], "predict": "g"}
    release = ask(guarded(survey, profile), "y", compare={"reference": {"g": "a"}}, **query)
    contrasts = [each[kind] for each in release.comparisons for kind in ("difference", "ratio")]
    figures = [*release.terms, *release.predictions, *contrasts, *map(asdict, release.tests)]
    assert statuses(figures) == ["confidential"] * (6 + 3 + 4 + 3)
    assert not any(isinstance(value, float | int | list) for figure in figures for value in figure.values())


@pytest.mark.parametrize("profile", ["suppress", "perturb"])
@pytest.mark.parametrize(
    ("outcome", "predictors"),
    [("triple", ["g", "sex", "x"]), ("y", ["g", "sex", "triple"]), ("flag", ["g", "female", "x"])],
    ids=["outcome", "predictor", "flags"],
)
def test_an_interaction_holds_its_table_with_each_other_variable(survey, profile, outcome, predictors):
    asked = guarded(survey, profile)
    assert set(statuses(ask(asked, outcome, predictors=predictors).terms)) == {"ok"}
    crossed = ask(asked, outcome, predictors=predictors, interactions=[predictors[:2]])
    assert set(statuses(crossed.terms)) == {"confidential"}


@pytest.mark.parametrize(("profile", "outcome"), [("masked", "triple"), ("masked", "peak"), ("public-use", "triple")])
def test_an_interaction_is_no_way_around_a_table_of_the_outcome(survey, profile, outcome):
    asked, subject = guarded(survey, profile), {"statistic": "percent", "of": outcome}
    if outcome == "peak":
        subject = {"statistic": "mean", "measure": outcome}
    assert "confidential" in statuses(cells(asked, by=["g", "sex"], **subject).values())
    assert set(statuses(ask(asked, outcome, predictors=["g", "sex"]).terms)) == {"ok"}
    crossed = ask(asked, outcome, predictors=["g", "sex"], interactions=[("g", "sex")])
    assert set(statuses(crossed.terms)) == {"confidential"}


@pytest.mark.parametrize("profile", PROFILES[:3])
def test_an_interaction_does_not_show_a_category_all_alike(survey, profile):
    release = ask(guarded(survey, profile), "y", predictors=["g", "alike"], interactions=[("g", "alike")])
    assert set(statuses(release.terms)) == {"confidential"}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("event", ["yes", "no"])
def test_a_prediction_is_withheld_with_the_tables_cell(survey, profile, event):
    asked, against = guarded(survey, profile), {"reference": {"g": "a"}}
    assert cells(asked, statistic="percent", of="pair", by=["g"])["c", "yes"]["status"] == "confidential"
    release = ask(asked, "pair", event=[event], predictors=["g"], predict="g", compare=against)
    assert release.predictions[2]["status"] == release.comparisons[1]["difference"]["status"] == "confidential"


def test_noisy_predictions_follow_from_the_noisy_coefficients_and_the_tables_mean(survey):
    asked = guarded(survey, "perturb")
    mean = cells(asked, statistic="mean", measure="x")[()]["estimate"]
    for outcome in "yz":
        release = ask(asked, outcome, predictors=["g", "x"], predict="g")
        intercept, b, c, slope = values(release.terms)
        assert values(release.predictions) == pytest.approx(intercept + np.array([0, b, c]) + slope * mean, rel=1e-10)
    release = ask(asked, "ill", predictors=["g"], predict="g")
    intercept, b, c = values(release.terms)
    assert values(release.predictions) == pytest.approx(100 / (1 + np.exp(-intercept - np.array([0, b, c]))))


@pytest.mark.parametrize("outcome", ["y", "ill"])
def test_no_rephrasing_draws_fresh_noise(survey, outcome):
    asked = guarded(survey, "perturb")
    usual = ask(asked, outcome, **CROSSED)
    turned = {"predictors": ["x", "sex", "g"], "interactions": [("g", "x"), ("sex", "g")], "predict": "g"}
    other = ask(asked, outcome, reference={"g": "c", "sex": "m"}, event=["no"] if outcome == "ill" else None, **turned)
    expected = 100 - values(usual.predictions) if outcome == "ill" else values(usual.predictions)
    assert values(other.predictions) == pytest.approx(expected, rel=1e-7)
    assert values(other.predictions, "se") == pytest.approx(values(usual.predictions, "se"), rel=1e-6)


@pytest.mark.parametrize("outcome", ["y", "ill"])
def test_a_predictions_standard_error_allows_for_its_noise(survey, outcome):
    query = {"predictors": ["g", "sex", "x"], "predict": "g"}
    exact = ask(gate(survey), outcome, **query).predictions
    noisy = [ask(guarded(survey, "perturb", bytes([n])), outcome, **query).predictions for n in range(30)]
    errors = np.array([values(found) for found in noisy]) - values(exact)
    variance = np.mean([values(found, "se") ** 2 for found in noisy])
    assert errors.std(axis=0).min() > 0
    assert variance == pytest.approx(np.mean(values(exact, "se") ** 2) + np.mean(errors**2), rel=0.06)


@pytest.mark.parametrize("profile", PROFILES[:3])
def test_predictions_and_odds_ratios_are_rounded(survey, profile):
    release = ask(guarded(survey, profile, rounding=True), "ill", compare={"reference": {"g": "a"}}, **CROSSED)
    for figure in (*release.predictions, *(each["difference"] for each in release.comparisons)):
        steps = figure["estimate"] / figure["rounded_to"]
        assert steps == pytest.approx(round(steps))
    for term in release.terms[1:]:
        assert math.log(term["odds_ratio"]) == pytest.approx(term["estimate"], abs=term["rounded_to"])
        (low, high), limits = term["odds_ratio_ci"], np.exp(term["ci"])
        assert low <= limits[0] + 1e-9 < term["odds_ratio"] < limits[1] - 1e-9 <= high
