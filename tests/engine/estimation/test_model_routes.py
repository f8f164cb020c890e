"""A model comes out the same from cells, from records and in batches, and agrees with a plain refit."""

import numpy as np
import pytest
from scipy.special import expit

from engine.estimation.models import cell_sums, crossing, effort, logistic_sums
from tests.support.inference import model
from tests.support.series import SCHEMES, numbers, series, year
from tests.support.surveys import load

VARIABLES = {"sex": {}, "area": {}, "answer": {}, "many": {}, "y": {"kind": "measure"}, "z": {"kind": "measure"}}
MODELS = [
    {"family": "logistic", "outcome": "answer", "predictors": ["sex", "area"], "predict": "area"},
    {
        "family": "logistic",
        "outcome": "answer",
        "predictors": ["area", "y", "z"],
        "interactions": [["area", "y"], ["y", "z"]],
    },
    {"family": "linear", "outcome": "y", "predictors": ["area", "sex", "z"], "interactions": [["area", "z"]]},
]


def records(count=600):
    rng = np.random.default_rng(9)
    return year(1, count) | {"z": rng.normal(size=count), "many": rng.integers(190, size=count)}


@pytest.mark.parametrize("scheme", ["jk2", "jkn", "taylor"])
@pytest.mark.parametrize("query", MODELS)
def test_every_route_gives_the_same_figures(scheme, query, monkeypatch):
    survey = load(records(), {"weight": "w", **SCHEMES[scheme]}, VARIABLES).survey
    monkeypatch.setattr(effort, "PASS_COST", 0)
    by_cells = numbers(model(survey, **query)[0].values())
    monkeypatch.setattr(cell_sums, "MAX_SUMS", 0)
    monkeypatch.setattr(logistic_sums, "HELD_SUMS", 60)
    monkeypatch.setattr(crossing, "MOST_COUNTED", 3)
    assert numbers(model(survey, **query)[0].values()) == pytest.approx(by_cells, rel=1e-7)


def test_a_logistic_model_with_190_categories_agrees_with_a_plain_refit():
    columns = records(12_000)
    x = np.column_stack([np.ones(12_000), columns["many"][:, None] == np.arange(1, 190), columns["z"]])

    def refit(weight):
        b = np.zeros(191)
        for _ in range(6):
            p = expit(x @ b)
            b += np.linalg.solve((x.T * weight * p * (1 - p)) @ x, x.T @ (weight * (columns["answer"] - p)))
        return b

    full, *each = (refit(columns[name]) for name in ("w", *(f"r{h}" for h in range(6))))
    survey = load(columns, {"weight": "w", **SCHEMES["jk2"]}, VARIABLES).survey
    found = numbers(model(survey, family="logistic", outcome="answer", predictors=["many", "z"])[0].values())
    assert found[:, :2] == pytest.approx(np.column_stack([full, np.linalg.norm(each - full, axis=0)]), rel=1e-6)


def test_the_exponential_is_as_good_as_the_librarys():
    x = np.concatenate([np.linspace(-700, 700, 2001), np.linspace(-1, 1, 2001)])
    assert [logistic_sums._exp(value) for value in x] == pytest.approx(np.exp(x), rel=1e-15, abs=0)


@pytest.mark.parametrize("scheme", ["jk2", "jkn"])
def test_a_large_series_needs_only_each_samples_own_replicates(scheme, monkeypatch):
    survey = series([year(number, 3000) for number in range(3)], design=SCHEMES[scheme]).survey
    query = {"family": "logistic", "outcome": "answer", "predictors": ["period", "area", "y"]}
    exact = numbers(model(survey, **query)[0].values())
    monkeypatch.setattr(logistic_sums, "MOST_EXACT", 0)
    found = numbers(model(survey, **query)[0].values())
    assert found[:, :2] == pytest.approx(exact[:, :2], rel=5e-3)
    assert found[:, 1] != pytest.approx(exact[:, 1], rel=1e-9)
