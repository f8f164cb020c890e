"""Figures whose intervals or comparisons would not hold their level."""

import numpy as np
import pytest
from scipy import stats

from engine.query import TableQuery
from tests.support.surveys import gate, load

ELEMENTS = {"method": "taylor", "weight": "w", "clustered": False}
BANDS = {"reliability": "cv", "cv_caution": 900, "cv_withhold": 900}


def two_groups(first, second, rules, **query):
    y, group = np.concatenate([first, second]), np.repeat([0, 1], [len(first), len(second)])
    columns = {"w": [5] * len(y), "y": y, "any": (y > 0) * 1, "g": group}
    survey = load(columns, ELEMENTS, {"y": {"kind": "measure"}, "any": {}, "g": {}}).survey
    asked = TableQuery.model_validate({**query, "by": ["g"], "compare": {"reference": {"g": "1"}}})
    release = gate(survey, **rules).table(asked)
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


@pytest.mark.parametrize(("n", "expected"), [(200, "caution"), (2000, "ok")])
def test_a_rare_percentage_needs_more_to_be_compared_than_to_be_shown(n, expected):
    cell, found = two_groups(events(n // 50, n), events(80, 4000), BANDS, statistic="percent", of="any", only=["1"])
    assert (cell["status"], found["difference"]["status"]) == ("ok", expected)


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


@pytest.mark.parametrize(("p", "n", "expected"), [(0.5, 40, "ok"), (0.9, 100, "caution"), (0.9, 200, "ok")])
def test_a_percentile_needs_a_larger_sample_than_a_median(p, n, expected):
    cell, _ = two_groups(exponential(n), exponential(500), BANDS, statistic="quantile", measure="y", p=p)
    assert cell["status"] == expected
