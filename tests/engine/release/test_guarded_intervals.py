"""The wider intervals of small samples, and what they do to comparisons."""

import numpy as np
import pytest
from scipy import stats

from engine.estimation.inequality import gini_influence
from engine.query import ModelQuery, TableQuery
from engine.release.cautions import WIDENED
from tests.support.surveys import cells, gate, load

PERCENT = {"statistic": "percent", "of": "any", "only": ["1"], "by": ["town"]}
T_3_DF = stats.t.ppf(0.975, 3)
DEFF = 1.2  # of weights of 3 and 7 in equal numbers: 29/25, to two digits
RULES = [{}, {"rounding": True}, {"profile": "suppress", "min_n": 5, "rounding": True}]


def lucky_town(town_share=0.4):
    """The town's 120 records lie in three strata, and its PSUs are so alike that its variance is far too small."""
    psu = np.append(np.repeat(np.arange(6), 20), np.repeat(np.arange(6, 60), 40))
    rng, town = np.random.default_rng(0), psu < 6
    event = np.where(town, np.arange(len(psu)) % 20 < 20 * town_share, rng.random(len(psu)) < 0.3)
    weight = np.resize([3.0, 7.0], len(psu))
    weight[0] = 4
    columns = {"w": weight, "h": psu // 2, "psu": psu, "any": event * 1, "town": town * 1}
    return load(columns, {"method": "jk2", "weight": "w", "stratum": "h", "psu": "psu"}, {"any": {}, "town": {}}).survey


def comparison(survey, base="0", confidence=0.95, **rules):
    query = {**PERCENT, "compare": {"reference": {"town": base}}, "confidence": confidence}
    return gate(survey, **rules).table(TableQuery.model_validate(query)).comparisons[0]


@pytest.mark.parametrize("standard", ["nces", "cv"])
def test_a_percentage_on_few_df_keeps_their_penalty_however_small_its_variance(standard):
    plain, guarded = (cells(gate(lucky_town(), reliability=each), **PERCENT) for each in ("none", standard))
    cell = guarded["1", "1"]
    size = 120 / DEFF * (stats.t.ppf(0.975, 119) / T_3_DF) ** 2
    hits = size * cell["estimate"] / 100
    limits = [stats.beta.ppf(0.025, hits, size - hits + 1), stats.beta.ppf(0.975, hits + 1, size - hits)]
    assert (cell["status"], cell["df"]) == ("caution", 3)
    assert cell["ci"] == pytest.approx(100 * np.array(limits))
    assert (cell["estimate"], cell["se"]) == (plain["1", "1"]["estimate"], plain["1", "1"]["se"])
    assert guarded["0", "1"] == plain["0", "1"]


def test_a_prediction_is_guarded_as_its_percentage_is():
    served = gate(lucky_town(), reliability="nchs")
    model = ModelQuery(family="logistic", outcome="any", predictors=["town"], predict="town")
    assert served.model(model).predictions[1]["ci"] == pytest.approx(cells(served, **PERCENT)["1", "1"]["ci"])


def test_a_count_that_passes_only_by_its_small_variance_takes_that_of_a_poisson_number():
    counts = cells(gate(lucky_town(0.1), reliability="nchs"), statistic="count", by=["town", "any"])
    small, large = counts["1", "1"], counts["1", None]
    assert (small["n"], small["se"], large["n"], large["se"]) == pytest.approx((12, 1, 120, 1))
    assert small["ci"] == pytest.approx([0, 61 * np.exp(T_3_DF * np.sqrt(DEFF / 12))])
    assert large["ci"] == pytest.approx([601 - T_3_DF, 601 + T_3_DF])


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize(("base", "way"), [("0", "higher"), ("1", "lower")])
def test_a_verdict_does_not_rest_on_a_lucky_variance(base, way, rules):
    plain, guarded = (comparison(lucky_town(), base, reliability=each, **rules) for each in ("none", "nchs"))
    assert (plain["verdict"], guarded["verdict"]) == (way, "not distinguishable")
    assert all(plain["difference"][key] == guarded["difference"][key] for key in ("estimate", "se", "df"))
    assert guarded["difference"]["ci"][0] < 0 < guarded["difference"]["ci"][1]
    assert np.ptp(guarded["ratio"]["ci"]) > 2 * np.ptp(plain["ratio"]["ci"])
    assert comparison(lucky_town(0.8), base, reliability="nchs", **rules)["verdict"] == way


@pytest.mark.parametrize("base", ["0", "1"])
def test_a_guarded_difference_s_limit_meets_zero_at_its_p_value(base):
    survey = lucky_town(0.2)
    p = comparison(survey, base, reliability="nchs")["p_value"]
    limits = comparison(survey, base, 1 - p, reliability="nchs")["difference"]["ci"]
    assert min(map(abs, limits)) == pytest.approx(0, abs=1e-6)


def test_each_limit_of_a_difference_takes_the_cell_s_limit_on_that_side():
    survey = lucky_town(0.2)
    shown, difference = (
        cells(gate(survey, reliability="nchs"), **PERCENT),
        comparison(survey, reliability="nchs")["difference"],
    )
    town, rest = shown["1", "1"], shown["0", "1"]
    errors = np.hypot((np.array(town["ci"]) - town["estimate"]) / T_3_DF, rest["se"])
    reach = stats.t.ppf(0.975, difference["df"]) * errors * [-1, 1]
    assert difference["ci"] == pytest.approx(difference["estimate"] + reach)


def test_inequality_is_doubted_by_the_influence_that_all_pairs_give():
    rng = np.random.default_rng(0)
    y, weight = rng.integers(-2, 12, 40).astype(float), rng.uniform(1, 5, 40)
    distance = np.abs(y[:, None] - y) @ weight / weight.sum()
    gini = weight @ distance / (2 * weight @ y)
    assert gini_influence(weight, y) == pytest.approx(distance - gini * y)


def town_of(size, values):
    """A group of this size beside 4,000 others. `values` turns standard normal quantiles into the measure."""
    scores = np.concatenate([stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (size, 4000)])
    columns = {"w": [5] * len(scores), "y": values(scores), "town": np.repeat([1, 0], [size, 4000])}
    columns["x"] = columns["y"] + np.random.default_rng(0).normal(size=len(scores))
    variables = {"town": {}, "y": {"kind": "measure"}, "x": {"kind": "measure"}, "fifth": {"from": "y", "quantiles": 5}}
    return load(columns, {"method": "taylor", "weight": "w", "clustered": False}, variables).survey, columns


def of_town(survey, reliability="cv", rules=(), **query):
    asked = TableQuery.model_validate({"measure": "y", "by": ["town"], **query})
    release = gate(survey, reliability=reliability, cv_caution=900, cv_withhold=900, **dict(rules)).table(asked)
    return release.cells[1], release


def to_two_digits(figure):
    return float(f"{figure:.2g}")


@pytest.mark.parametrize(("size", "status"), [(60, "caution"), (600, "ok")])
def test_a_long_tail_widens_the_sd_and_is_flagged_only_where_that_may_not_do(size, status):
    survey, columns = town_of(size, np.exp)
    cell, release = of_town(survey, statistic="sd")
    skewness = to_two_digits(stats.skew((columns["y"] - columns["y"].mean()) ** 2)) / np.sqrt(size)
    t, cv = stats.t.ppf(0.975, cell["df"]), cell["se"] / cell["estimate"]
    assert cell["ci"] == pytest.approx(cell["estimate"] * np.exp([-t * cv, (t + 1.5 * min(skewness, 2)) * cv]))
    assert cell["status"] == status == ("caution" if skewness > 1.5 else "ok")
    assert WIDENED in release.notes  # for the rest of the file, at least


@pytest.mark.parametrize(
    "query",
    [
        {"statistic": "gini"},
        {"statistic": "top-share", "p": 0.1},
        {"statistic": "share-ratio"},
        {"statistic": "correlation", "second": "x"},
    ],
    ids=lambda query: query["statistic"],
)
def test_a_figure_whose_guard_holds_is_ok_and_a_note_says_why_it_is_wider(query):
    survey, _ = town_of(150, lambda z: np.exp(z / 2))
    (plain, unjudged), (guarded, release) = (of_town(survey, each, **query) for each in ("none", "cv"))
    assert (guarded["status"], guarded["estimate"], guarded["se"]) == ("ok", plain["estimate"], plain["se"])
    assert guarded["ci"][0] <= plain["ci"][0] and guarded["ci"][1] > plain["ci"][1]
    assert WIDENED in release.notes and WIDENED not in unjudged.notes


def test_the_upper_limit_of_a_share_ratio_allows_for_its_small_tails():
    survey, columns = town_of(150, lambda z: 10 + z)
    cell, _ = of_town(survey, statistic="share-ratio")
    skewness = to_two_digits(stats.skew(gini_influence(np.ones(4150), columns["y"]))) / np.sqrt(150)
    reach = stats.t.ppf(0.975, cell["df"]) + skewness + 2 / np.sqrt(0.2 * 150)
    assert cell["ci"][1] == pytest.approx(cell["estimate"] * np.exp(reach * cell["se"] / cell["estimate"]))


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize(("size", "widened"), [(40, True), (200, False)])
def test_a_t_interval_that_is_far_too_short_takes_the_skew_limits_and_its_comparisons_stay(statistic, size, widened):
    survey, _ = town_of(size, np.exp)
    asked = {"statistic": statistic, "compare": {"reference": {"town": "0"}}}
    (plain, unjudged), (guarded, release) = (of_town(survey, each, **asked) for each in ("none", "cv"))
    upper = of_town(survey, "none", interval="skew", **asked)[0]["ci"][1] if widened else plain["ci"][1]
    assert (guarded["status"], guarded["ci"]) == ("caution", [plain["ci"][0], upper])
    assert (upper > plain["ci"][1]) == widened
    assert release.comparisons[0]["difference"]["ci"] == unjudged.comparisons[0]["difference"]["ci"]


def test_groups_of_equal_weight_take_the_skew_interval_unless_t_is_asked_for():
    survey, _ = town_of(100, np.exp)
    asked = [{}, {"interval": "t"}]
    intervals = [of_town(survey, statistic="mean", by=["fifth"], **each)[1].method.interval for each in asked]
    assert intervals == ["skew", "t"]


def lucky_percentile(records=130):
    """The values are dealt in turn to eight PSUs, so the share below any of them hardly varies."""
    rank = np.arange(records)
    columns = {"w": [5] * records, "h": rank % 8 // 2, "psu": rank % 2, "y": 100 + rank}
    design = {"method": "jk2", "weight": "w", "stratum": "h", "psu": "psu"}
    return load(columns, design, {"y": {"kind": "measure"}}).survey


def test_a_high_percentile_on_few_df_is_read_at_the_simple_standard_error_of_its_share():
    plain, guarded = (
        cells(gate(lucky_percentile(), reliability=each), statistic="quantile", measure="y", p=0.9)[()]
        for each in ("none", "nchs")
    )
    margin = stats.t.ppf(0.975, 4) * np.sqrt(0.9 * 0.1 / 130)
    assert guarded["ci"] == list(np.quantile(100 + np.arange(130), [0.9 - margin, 0.9 + margin], method="inverted_cdf"))
    assert np.ptp(guarded["ci"]) > np.ptp(plain["ci"]) and guarded["se"] == plain["se"]


def test_those_limits_go_by_no_more_of_a_hidden_sample_size_than_its_step():
    served = gate(lucky_percentile(), reliability="nchs", profile="suppress", min_n=3)
    cell = cells(served, statistic="quantile", measure="y", p=0.9)[()]
    margin = stats.t.ppf(0.975, 4) * np.sqrt(0.9 * 0.1 / 100)
    assert cell["n"] is None and cell["ci"][0] == pytest.approx(99.5 + 130 * (0.9 - margin), abs=0.01)


def test_a_ratio_whose_lowest_share_holds_little_takes_the_upper_limit_of_its_inverse():
    survey, _ = town_of(600, lambda z: np.maximum(z + 1.1, 0))
    cell, _ = of_town(survey, statistic="share-ratio")
    inverse_se = cell["se"] / cell["estimate"] ** 2
    assert 1 / cell["ci"][1] == pytest.approx(1 / cell["estimate"] - stats.t.ppf(0.975, cell["df"]) * inverse_se)
