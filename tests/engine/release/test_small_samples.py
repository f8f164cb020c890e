"""Figures whose intervals or comparisons would not hold their level."""

import numpy as np
import pytest
from scipy import stats

from engine.estimation import small_samples
from engine.estimation.statistics import quantile
from engine.microdata.shape import MOST_SORTED, shape_of
from engine.query import ModelQuery, TableQuery
from engine.release.cautions import WIDENED
from tests.support.surveys import cells, gate, load

ELEMENTS = {"method": "taylor", "weight": "w", "clustered": False}
BANDS = {"reliability": "cv", "cv_caution": 900, "cv_withhold": 900}
PROFILES = [{}, {"profile": "suppress", "min_n": 10, "rounding": True}, {"profile": "perturb", "min_n": 10}]


def grouped(first, second):
    y, group = np.concatenate([first, second]), np.repeat([0, 1], [len(first), len(second)])
    columns = {"w": [5] * len(y), "y": y, "any": (y > 0) * 1, "g": group}
    return load(columns, ELEMENTS, {"y": {"kind": "measure"}, "any": {}, "g": {}}).survey


def two_groups(first, second, rules, **query):
    asked = TableQuery.model_validate({**query, "by": ["g"], "compare": {"reference": {"g": "1"}}})
    release = gate(grouped(first, second), **rules).table(asked)
    return release.cells[0], release.comparisons[0]


def events(count, n):
    return np.repeat([1, 0], [count, n - count])


def exponential(n):
    return stats.expon.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("rules", [{}, {"rounding": True}])
@pytest.mark.parametrize("shown", ["0", "1"])
@pytest.mark.parametrize(("n", "distinct"), [(20, False), (200, True)])
def test_none_or_all_differs_only_where_an_exact_test_agrees(n, distinct, shown, rules):
    assert (stats.fisher_exact([[0, n], [200, 1800]]).pvalue < 0.05) == distinct
    cell, found = two_groups(events(0, n), events(200, 2000), rules, statistic="percent", of="any", only=[shown])
    assert cell["se"] == 0
    assert (found["verdict"] != "not distinguishable") == distinct


def percentage(cases, n, others, rules=BANDS):
    """A group beside 20,000 others, who have this share."""
    return two_groups(
        events(cases, n), events(round(20_000 * others), 20_000), rules, statistic="percent", of="any", only=["1"]
    )


@pytest.mark.parametrize("standard", ["nchs", "nces", "cv"])
@pytest.mark.parametrize(("n", "widened"), [(450, True), (600, False)])
def test_a_percentage_is_guarded_unless_its_base_suits_the_file_s_share(n, widened, standard):
    assert 450 < 30 + 16 * stats.bernoulli(0.03).stats("s") ** 2 < 600
    for cases in (14, 18, 24):
        survey = grouped(events(cases, n), events(600, 20_000))
        release = gate(survey, reliability=standard).table(TableQuery(statistic="percent", of="any", by=["g"]))
        assert {cell["status"] for cell in release.cells} == {"ok"}
        assert (WIDENED in release.notes) == widened


@pytest.mark.parametrize(
    ("cases", "n", "others", "expected"),
    [
        pytest.param(80, 200, 0.01, ("ok", "ok"), id="common in the group, though rare in the file"),
        pytest.param(8, 1000, 0.4, ("caution", "caution"), id="rare in the group alone"),
        pytest.param(13, 1000, 0.4, ("ok", "ok"), id="enough cases of its own"),
        pytest.param(0, 1000, 0.4, ("caution", "caution"), id="nobody"),
    ],
)
def test_a_group_that_is_unlike_the_file_goes_by_its_own_share(cases, n, others, expected):
    cell, found = percentage(cases, n, others)
    assert (cell["status"], found["difference"]["status"]) == expected


def test_no_standard_flags_nothing():
    assert percentage(2, 100, 0.03, {})[0]["status"] == "ok"


@pytest.mark.parametrize(("spread", "n", "expected"), [(1, 12, "ok"), (9, 12, "caution"), (9, 16, "ok")])
def test_a_count_needs_more_respondents_as_the_weights_vary_more(spread, n, expected):
    weight = np.resize([1] * 3 + [spread], 2000)
    needed = 4 * np.mean(weight**3) ** 2 / np.mean(weight**2) ** 3
    survey = load({"w": weight, "g": events(n, 2000)}, ELEMENTS, {"g": {}}).survey
    cell = cells(gate(survey, **BANDS), statistic="count", by=["g"])["1",]
    assert cell["status"] == expected == ("caution" if cell["n"] < needed else "ok")


def paired(y, strata, **more):
    """Records are dealt in turn to two PSUs in each stratum."""
    psu = np.arange(len(y)) % (2 * strata)
    columns = {"w": [5] * len(y), "h": psu // 2, "psu": psu, "y": y, "any": (y > 0) * 1, **more}
    variables = {"y": {"kind": "measure"}, "any": {}} | {name: {} for name in more}
    return load(columns, {"method": "jk2", "weight": "w", "stratum": "h", "psu": "psu"}, variables).survey


@pytest.mark.parametrize(
    ("usual", "share", "strata", "expected"),
    [
        (0, 0.05, 30, ("caution", "caution")),
        (0, 0.05, 70, ("ok", "ok")),
        (0, 0.3, 30, ("ok", "ok")),
        (1, 0.05, 30, ("caution", "ok")),
    ],
)
def test_a_measure_that_is_mostly_one_value_needs_many_psus(usual, share, strata, expected):
    rng = np.random.default_rng(0)
    served = gate(paired(usual + (rng.random(6000) < share) * rng.uniform(1, 2, 6000), strata), **BANDS)
    found = [cells(served, statistic=statistic, measure="y")[()] for statistic in ("mean", "total")]
    assert tuple(cell["status"] for cell in found) == expected
    assert {cell["reason"] for cell in found} <= {None, small_samples.TOO_CLUSTERED}


@pytest.mark.parametrize("query", [{"statistic": "count"}, {"statistic": "percent", "of": "any"}])
@pytest.mark.parametrize(("strata", "expected"), [(7, "caution"), (8, "ok")])
def test_counts_and_percentages_need_eight_df_under_every_standard(query, strata, expected):
    survey = paired(np.random.default_rng(0).normal(size=999), strata)
    for standard in ("nchs", "nces", "cv"):
        assert {cell["status"] for cell in cells(gate(survey, reliability=standard), **query).values()} == {expected}


def town_and_country(town_strata):
    """The town's PSUs have the same mean, so its variance comes out far too small."""
    y = np.random.default_rng(0).normal(size=1800)
    psu = np.arange(len(y)) % 60
    town = psu < 2 * town_strata
    y[town] -= 0.99 * (np.bincount(psu, y) / 30)[psu[town]]
    return paired(y, 30, town=town * 1)


def model(survey, rules, **query):
    return gate(survey, **rules).model(ModelQuery.model_validate({"family": "linear", "outcome": "y", **query}))


@pytest.mark.parametrize("rules", PROFILES)
@pytest.mark.parametrize("base", ["0", "1"])
@pytest.mark.parametrize(("strata", "expected"), [(4, "caution"), (10, "ok")])
def test_a_coefficient_is_flagged_by_its_weaker_group_s_df(strata, expected, base, rules):
    rules = {"reliability": "nchs", **rules}
    term = model(town_and_country(strata), rules, predictors=["town"], reference={"town": base}).terms[1]
    assert term["df"] >= 8
    assert term["status"] == expected


@pytest.mark.parametrize("rules", PROFILES)
@pytest.mark.parametrize(("strata", "expected"), [(4, "caution"), (10, "ok")])
def test_so_is_the_test_of_independence(strata, expected, rules):
    query = TableQuery(statistic="count", by=["town", "any"], test="independence")
    (test,) = gate(town_and_country(strata), **BANDS, **rules).table(query).tests
    assert (test.status, bool(test.reason)) == (expected, expected == "caution")
    (unjudged,) = gate(town_and_country(strata), **rules).table(query).tests
    assert (unjudged.status, unjudged.statistic, unjudged.df[1] > 8) == ("ok", test.statistic, True)
    assert test.df[1] == pytest.approx(strata if expected == "caution" else unjudged.df[1])


@pytest.mark.parametrize("base", ["0", "1"])
@pytest.mark.parametrize(("n", "expected"), [(40, "caution"), (150, "ok")])
def test_a_coefficient_and_its_test_need_enough_records_in_the_category_and_in_its_base(n, expected, base):
    release = model(grouped(exponential(n), exponential(3000)), BANDS, predictors=["g"], reference={"g": base})
    assert (release.terms[1]["status"], release.tests[0].status) == (expected, expected)
    assert release.tests[0].p_value == pytest.approx(release.terms[1]["p_value"])


@pytest.mark.parametrize("outcome", ["any", "y"])
@pytest.mark.parametrize(("cases", "n", "others"), [(18, 450, 0.03), (18, 600, 0.03), (13, 1000, 0.4), (80, 200, 0.01)])
def test_a_logistic_model_is_held_to_the_rules_for_percentages(cases, n, others, outcome):
    survey = grouped(events(cases, n), events(round(20_000 * others), 20_000))
    asked = {"predictors": ["g"], "predict": "g", "compare": {"reference": {"g": "1"}}}
    release = model(survey, BANDS, family="logistic", outcome=outcome, **asked)
    cell, found = percentage(cases, n, others)
    needed = 30 + 16 * stats.bernoulli((cases + 20_000 * others) / (n + 20_000)).stats("s") ** 2
    assert release.terms[1]["status"] == release.tests[0].status == ("caution" if n < needed else "ok")
    assert release.predictions[0]["status"] == cell["status"]
    assert release.comparisons[0]["difference"]["status"] == found["difference"]["status"]


@pytest.mark.parametrize(
    ("n", "interval", "expected"),
    [
        (40, "skew", ("caution",) * 2),
        (70, "t", ("caution",) * 2),
        (70, "skew", ("ok", "caution")),
        (120, "t", ("ok",) * 2),
    ],
)
def test_the_skew_interval_does_not_vouch_for_a_comparison(n, interval, expected):
    cell, found = two_groups(exponential(n), exponential(3000), BANDS, statistic="mean", measure="y", interval=interval)
    assert (cell["status"], found["difference"]["status"]) == expected


@pytest.mark.parametrize(
    ("share", "statistic", "expected"), [(0.5, "mean", "ok"), (0.5, "total", "caution"), (0.1, "mean", "caution")]
)
def test_a_two_valued_measure_is_flagged_by_its_share(share, statistic, expected):
    groups = (events(round(share * n), n) for n in (40, 2000))
    assert two_groups(*groups, BANDS, statistic=statistic, measure="y")[0]["status"] == expected


@pytest.mark.parametrize(
    ("p", "n", "expected"), [(0.5, 40, "caution"), (0.5, 120, "ok"), (0.9, 100, "caution"), (0.9, 200, "ok")]
)
def test_a_percentile_needs_a_larger_sample_than_a_median(p, n, expected):
    cell, _ = two_groups(exponential(n), exponential(500), BANDS, statistic="quantile", measure="y", p=p)
    assert cell["status"] == expected


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        pytest.param(120, 80, "caution", id="like the file, though its own interval stops short of the gap"),
        pytest.param(200, 0, "ok", id="a group from one side"),
    ],
)
def test_a_median_is_flagged_where_the_file_has_a_gap(low, high, expected):
    def two_peaks(low, high):
        return np.append(np.linspace(20, 30, low), np.linspace(300, 400, high))

    asked = {"statistic": "quantile", "measure": "y", "p": 0.5}
    cell, _ = two_groups(two_peaks(low, high), two_peaks(2000, 2000), {"reliability": "nchs"}, **asked)
    assert cell["ci"][1] < 31
    assert (cell["status"], cell["reason"]) == (expected, quantile.TOO_STEEP if expected == "caution" else None)


@pytest.mark.parametrize(
    ("ties", "origin", "expected"), [(20, 0, "caution"), (5, 0, "ok"), (60, 0, "ok"), (20, 9, "ok")]
)
def test_ties_short_of_a_heap_are_flagged_where_values_are_widely_spaced(ties, origin, expected):
    """A standard error of the share is 16 records, and a heap has over 30."""
    y = origin + np.exp(2.5 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    y[499 : 499 + ties] = y[499]
    survey = load({"w": [5] * 1000, "y": y}, ELEMENTS, {"y": {"kind": "measure"}}).survey
    assert cells(gate(survey, **BANDS), statistic="quantile", measure="y", p=0.5)[()]["status"] == expected


@pytest.mark.parametrize("records", [4000, 2 * MOST_SORTED])
def test_the_file_s_curve_follows_its_weighted_quantiles(records):
    y = exponential(records)
    shares = np.array([0.1, 0.3, 0.5, 0.8, 0.9])
    # Weights of e^(−y) turn the rate from 1 into 2.
    assert shape_of(y, np.exp(-y)).quantile(shares) == pytest.approx(stats.expon.ppf(shares) / 2, rel=0.04)


def test_records_with_no_weight_are_no_part_of_the_file_s_shape():
    y, weight = exponential(100), np.linspace(1, 3, 100)
    assert shape_of(np.append(y, y + 5), np.append(weight, 0 * weight)) == shape_of(y, weight)
