"""What a series, and its next version, give away."""

from itertools import combinations

import numpy as np
import pytest

from engine.audit.versions import record_difference
from engine.errors import Refusal
from engine.query import ModelQuery, TableQuery
from tests.support.series import VARIABLES, numbers, only, series, year
from tests.support.surveys import cells, gate

CODES = ["2020", "2021", "2022"]
MASKING = {"record_id": "id", "masking": {"identifying": ["sex", "area"], "other_percent": 30, "blur": ["y"]}}


def files():
    """Area 3 is small in the first year. The last brings a new area, and the first answers that are missing."""
    found = [year(number, 900) for number in range(3)]
    found[0]["area"] = np.where((found[0]["area"] == 3) & (found[0]["id"] > 50), 2, found[0]["area"])
    found[2]["area"][:200] = -1
    found[2]["answer"] = np.where(found[2]["id"] % 20, found[2]["answer"], np.nan)
    found[2]["y"][::15] = np.nan
    return found


@pytest.mark.parametrize("rules", [{"profile": "suppress"}, {"profile": "perturb"}, {"profile": "masked"}])
@pytest.mark.parametrize("rounding", [False, True])
def test_adding_a_period_leaves_the_earlier_ones_as_they_were(rules, rounding):
    keys = MASKING if rules["profile"] == "masked" else {}
    before = series(files()[:2], **keys).survey
    after = series(files(), previous=before, **keys).survey
    gates = [gate(survey, min_n=10, reliability="nchs", rounding=rounding, **rules) for survey in (before, after)]
    for query in (
        {"statistic": "count"},
        {"statistic": "percent", "of": "answer"},
        {"statistic": "mean", "measure": "y"},
    ):
        for where in (only("2020"), only("2021"), only("2020", "2021")):
            old, new = (cells(each, by=["area", "sex"], where=where, **query) for each in gates)
            assert old == {key: new[key] for key in old}
            assert any(cell["estimate"] for cell in old.values())
    assert record_difference(before, after, VARIABLES).differing == 0


def test_a_corrected_record_of_an_earlier_period_is_counted():
    changed = files()
    changed[0]["y"][5] += 1
    assert record_difference(series(files()[:2]).survey, series(changed).survey, VARIABLES).differing == 1


def test_under_suppress_no_pool_less_other_periods_gives_a_withheld_cell():
    opened = gate(series(files()).survey, profile="suppress", min_n=10)
    single = {code: cells(opened, statistic="count", by=["area", "sex"], where=only(code)) for code in CODES}
    assert single["2020"]["3", "0"]["status"] == "confidential"
    for pool in (*combinations(CODES, 2), CODES):
        for key, cell in cells(opened, statistic="count", by=["area", "sex"], where=only(*pool)).items():
            assert (cell["status"] == "confidential") == any(
                single[code][key]["status"] == "confidential" for code in pool
            )


@pytest.mark.parametrize("profile", ["suppress", "perturb", "masked"])
def test_a_trend_uses_no_withheld_cell(profile):
    opened = gate(series(files(), **MASKING).survey, profile=profile, min_n=10)
    query = {"statistic": "mean", "measure": "y", "by": ["area", "sex", "period"], "trend": True}
    found = {tuple(trend["key"].values()): trend for trend in opened.table(TableQuery.model_validate(query)).trends}
    withheld = found["3", "0"]
    assert (withheld["status"], withheld["estimate"], withheld["p_value"], withheld["summary"]) == (
        "confidential",
        None,
        None,
        None,
    )
    assert found[None, None]["verdict"]
    query = {"family": "linear", "outcome": "y", "predictors": ["period", "sex"]}
    assert all(term["estimate"] for term in opened.model(ModelQuery.model_validate(query)).terms[:1])


def test_under_perturb_a_period_has_the_same_noise_however_it_is_asked_for():
    opened = gate(series(files(), [{}, {}, {"years": 2}]).survey, profile="perturb")
    side_by_side = cells(opened, statistic="count", by=["period"])
    assert cells(opened, statistic="count")[()]["estimate"] == pytest.approx(side_by_side["2022",]["estimate"])
    assert cells(opened, statistic="count", where=only(*CODES))[()]["estimate"] == pytest.approx(
        side_by_side[None,]["estimate"]
    )
    assert 0 < abs(side_by_side["2022",]["estimate"] - files()[2]["w"].sum()) < 100


def test_period_counts_as_a_variable_where_a_query_names_it():
    opened = gate(series(files()).survey, profile="suppress", max_variables=2)
    assert cells(opened, statistic="count", by=["area", "sex"])
    with pytest.raises(Refusal, match="up to 2 variables"):
        cells(opened, statistic="count", by=["area", "sex", "period"])


@pytest.mark.parametrize("rounding", [False, True])
def test_under_perturb_a_new_period_moves_no_comparison_or_standardized_figure(rounding):
    standard = {"variable": "sex", "population": {"0": 1, "1": 3}}
    pair = [{"period": "2020"}, {"period": "2021"}]
    query = {
        "statistic": "mean",
        "measure": "y",
        "by": ["period"],
        "standardize": standard,
        "compare": {"pairs": [pair]},
    }
    old, new = (
        gate(series(files()[:count]).survey, profile="perturb", rounding=rounding).table(
            TableQuery.model_validate(query)
        )
        for count in (2, 3)
    )
    for before, after in (
        (old.cells[:2], new.cells[:2]),
        ([old.comparisons[0]["difference"]], [new.comparisons[0]["difference"]]),
    ):
        assert numbers(after) == pytest.approx(numbers(before), rel=1e-12)


@pytest.mark.parametrize("profile", ["suppress", "perturb", "masked"])
def test_a_category_that_only_another_period_has_withholds_no_test_or_model(profile):
    test = {"statistic": "count", "by": ["area", "sex"], "where": only("2021"), "test": "independence"}
    model = {"family": "linear", "outcome": "y", "predictors": ["area"], "where": only("2021")}
    found = []
    for count in (2, 3):
        opened = gate(series(files()[:count], **MASKING).survey, profile=profile, min_n=10)
        terms = {term["term"]: term["estimate"] for term in opened.model(ModelQuery.model_validate(model)).terms}
        found.append([opened.table(TableQuery.model_validate(test)).tests[0].p_value, terms["area=2"]])
    assert None not in found[0] and found[1] == pytest.approx(found[0])
    small = TableQuery.model_validate(test | {"where": only("2020")})
    assert opened.table(small).tests[0].status == "confidential"


def test_respondents_are_counted_in_a_period_that_lacks_a_category():
    first, second = year(0), year(1)
    second["area"] = np.minimum(second["area"], 2)
    for each in (first, second):
        each["home"] = 100 * (100 * each["h"] + each["psu"]) + np.arange(len(each["h"])) % 24
    guarded = gate(series([first, second], respondent_id="home").survey, profile="suppress", min_n=10)
    shown = cells(guarded, statistic="count", by=["area"])
    assert shown[None,]["estimate"] == pytest.approx(second["w"].sum())
