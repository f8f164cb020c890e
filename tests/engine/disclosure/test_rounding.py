"""Rounded answers, set against the exact ones of the same records."""

import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from engine.disclosure.rounding import DF_STEPS, to_multiple, two_digits
from engine.errors import QueryError
from engine.query import ModelQuery, TableQuery
from tests.support.surveys import cells, gate, load

RECORDS, STRATA = 3000, 23
MEASURE = {"kind": "measure"}
STATISTICS = [
    {"statistic": "count"},
    {"statistic": "percent", "of": "c"},
    {"statistic": "mean", "measure": "y"},
    {"statistic": "total", "measure": "y"},
    {"statistic": "ratio", "measure": "y", "denominator": "x"},
    {"statistic": "quantile", "measure": "y", "p": 0.5},
]
EACH = pytest.mark.parametrize("asked", STATISTICS, ids=lambda asked: asked["statistic"])


def made(design):
    rng = np.random.default_rng(5)
    a, psu = rng.integers(5, size=RECORDS), rng.integers(2 * STRATA, size=RECORDS)
    columns = {
        "w": rng.uniform(50, 150, RECORDS),
        "h": psu // 2,
        "psu": psu,
        "id": np.arange(RECORDS),
        "a": a,
        "b": rng.integers(2, size=RECORDS),
        "c": rng.integers(3, size=RECORDS),
        "twin": np.where(a == 0, 0, rng.integers(1, 3, size=RECORDS)),
        "x": rng.uniform(1, 2, RECORDS),
        "y": rng.normal(100 + a, 15),
    }
    variables = {"a": {}, "b": {}, "c": {}, "twin": {}, "x": MEASURE, "y": MEASURE}
    return load(columns, {"weight": "w", "stratum": "h"} | design, variables).survey


@pytest.fixture(scope="module")
def survey():
    return made({"method": "brr", "psu": "psu"})


def table(survey, rules, **query):
    return gate(survey, **rules).table(TableQuery.parse(query, QueryError))


def digits(number):
    return len(Decimal(repr(number)).normalize().as_tuple().digits)


def assert_rounded(figure):
    unit = Decimal(repr(figure["rounded_to"]))
    assert Decimal(repr(figure["estimate"])) % unit == 0
    assert digits(figure["se"]) <= 2 and figure["se"] / 10 < unit <= Decimal(repr(figure["se"]))
    assert all(Decimal(repr(limit)) % (unit / 10) == 0 for limit in figure["ci"])
    assert figure["df"] in (*DF_STEPS, STRATA)


def test_digits_are_those_of_decimal_arithmetic():
    assert to_multiple(np.array([0.29, -0.04, 1249.0]), np.array([0.1, 0.1, 100])).tolist() == [0.3, 0.0, 1200]
    assert two_digits(np.array([0.012345, 996.0, 0.07]), np.ceil).tolist() == [0.013, 1000, 0.07]


@EACH
@pytest.mark.parametrize("profile", ["public-use", "suppress", "perturb"])
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_a_rounded_interval_holds_the_exact_one(survey, asked, profile, confidence):
    rules, query = (
        {"profile": profile, "min_n": 10, "show_n": True},
        {**asked, "by": ["a", "b"], "confidence": confidence},
    )
    exact, rounded = (cells(gate(survey, **rules, rounding=rounding), **query) for rounding in (False, True))
    for key, cell in rounded.items():
        assert_rounded(cell)
        assert abs(cell["estimate"] - exact[key]["estimate"]) <= cell["rounded_to"] / 2 + 1e-9
        assert cell["se"] == pytest.approx(exact[key]["se"], rel=0.051)
        stretched = cell["rounded_to"] / 2 if "p" in asked and confidence != 0.95 else 0
        assert cell["ci"][0] - stretched <= exact[key]["ci"][0] and exact[key]["ci"][1] <= cell["ci"][1] + stretched
        assert profile == "public-use" or cell["n"] % 10 == 0


@pytest.mark.parametrize("confidence", np.linspace(0.5, 0.999, 12))
def test_no_level_tells_more_than_the_rounded_figures(survey, confidence):
    rules = {"profile": "suppress", "rounding": True}
    for cell in table(survey, rules, statistic="mean", measure="y", by=["a"], confidence=confidence).cells:
        unit = cell["rounded_to"]
        margin = unit / 2 + stats.t.ppf((1 + confidence) / 2, cell["df"]) * (cell["se"] + unit / 20)
        assert cell["ci"][1] == pytest.approx(math.ceil((cell["estimate"] + margin) / unit * 10) * unit / 10)


def test_no_standard_population_tells_more_than_the_rounded_parts(survey):
    rules, query = {"profile": "suppress", "rounding": True}, {"statistic": "mean", "measure": "y"}
    first, second = (cell["estimate"] for cell in table(survey, rules, **query, by=["b"]).cells[:2])
    for share in np.linspace(0.013, 0.987, 40):
        standard = {"variable": "b", "population": {"0": share, "1": 1 - share}}
        (cell,) = table(survey, rules, **query, standardize=standard).cells
        assert_rounded(cell)
        assert abs(cell["estimate"] - (share * first + (1 - share) * second)) <= cell["rounded_to"] / 2 + 1e-9


@EACH
def test_comparisons_follow_from_the_rounded_cells_and_agree_with_their_intervals(survey, asked):
    query = {**asked, "by": ["a"], "compare": {"reference": {"a": "0"}}, "include": ["cv", "moe"]}
    exact, rounded = (table(survey, {"rounding": rounding}, **query) for rounding in (False, True))
    shown = {tuple(cell["key"].values()): cell["estimate"] for cell in rounded.cells}
    assert all(digits(cell["cv"]) <= 2 and digits(cell["moe"]) <= 2 for cell in rounded.cells)
    for found, right in zip(rounded.comparisons, exact.comparisons, strict=True):
        difference = found["difference"]
        assert_rounded(difference)
        assert_rounded(found["ratio"])
        first, second = (shown[tuple(found[side].values())] for side in ("first", "second"))
        assert abs(difference["estimate"] - (first - second)) <= difference["rounded_to"] / 2 + 1e-9
        assert difference["se"] == pytest.approx(right["difference"]["se"], rel=0.15)
        assert digits(found["p_value"]) <= 2
        assert found["verdict"] == "not distinguishable" or difference["ci"][0] * difference["ci"][1] >= 0


def test_models_and_tests_are_rounded(survey):
    query = ModelQuery(family="linear", outcome="y", predictors=["a", "x"])
    exact, rounded = (gate(survey, rounding=rounding).model(query) for rounding in (False, True))
    for term, right in zip(rounded.terms, exact.terms, strict=True):
        assert_rounded(term)
        assert digits(term["p_value"]) <= 2 and term["p_value"] >= right["p_value"]
    tests = [
        table(survey, {"rounding": r}, statistic="count", by=["a", "c"], test="independence") for r in (False, True)
    ]
    for test, right in ((rounded.tests[0], exact.tests[0]), (tests[1].tests[0], tests[0].tests[0])):
        assert max(digits(number) for number in (test.statistic, test.p_value, *test.df)) <= 2
        assert test.statistic == pytest.approx(right.statistic, rel=0.35)
    assert rounded.tests[1].p_value == pytest.approx(rounded.terms[-1]["p_value"], abs=0.02)


def test_an_interval_gives_no_hidden_sample_size(survey):
    """Clopper and Pearson's limit is solved for n, as a client would."""
    query, sizes = {"statistic": "percent", "of": "c", "by": ["a", "b"]}, np.arange(10, 4000)

    def exact_sizes(**rules):
        truth, found = cells(gate(survey), **query), 0
        for key, cell in cells(gate(survey, profile="suppress", **rules), **query).items():
            p, variance = cell["estimate"] / 100, (cell["se"] / 100) ** 2
            ratio = stats.t.ppf(0.975, sizes - 1) / stats.t.ppf(0.975, cell["df"])
            n = np.minimum(sizes, p * (1 - p) / variance * ratio**2)
            miss = np.abs(stats.beta.ppf(0.025, n * p, n * (1 - p) + 1) - cell["ci"][0] / 100)
            found += sizes[miss.argmin()] == truth[key]["n"]
        return found / len(truth)

    assert exact_sizes(show_n=True) == 1
    assert exact_sizes() < 0.2


def test_df_give_no_hidden_sample_size_where_each_record_is_a_psu():
    elements = made({"method": "taylor", "psu": "id"})
    query = {"statistic": "mean", "measure": "y", "by": ["a"], "compare": {"reference": {"a": "0"}}}
    hidden, shown = (table(elements, {"profile": "suppress", "show_n": show}, **query) for show in (False, True))
    assert shown.cells[0]["df"] == shown.cells[0]["n"] - STRATA
    figures = [*hidden.cells[:-1], *(comparison["difference"] for comparison in hidden.comparisons)]
    assert {figure["df"] for figure in figures} <= {*DF_STEPS}


def test_under_perturb_cells_with_the_same_members_correlate_differently_with_others(survey):
    """a = 0 and twin = 0 are the same people."""

    def covariances(name):
        others = [{"b": "0"}, {"b": "1"}, {}]
        pairs = [[{name: "0"}, other] for other in others]
        found = table(survey, {"profile": "perturb"}, statistic="count", by=[name, "b"], compare={"pairs": pairs})
        se = {tuple(cell["key"].values()): cell["se"] for cell in found.cells}
        own = se["0", None]
        return np.array(
            [
                (own**2 + se[None, other.get("b")] ** 2 - comparison["difference"]["se"] ** 2) / 2 / own
                for other, comparison in zip(others, found.comparisons, strict=True)
            ]
        )

    assert np.abs(covariances("a") / covariances("twin") - 1).max() > 1e-3


def test_under_perturb_two_filters_with_the_same_members_give_unlike_standard_errors(survey):
    def errors(name):
        where = [{"variable": name, "in": ["0"]}]
        query = ModelQuery.parse(
            {"family": "linear", "outcome": "y", "predictors": ["x", "b"], "where": where}, QueryError
        )
        return np.array([term["se"] for term in gate(survey, profile="perturb").model(query).terms])

    assert np.ptp(errors("a") / errors("twin")) > 0.01
