"""What `masked` withholds of the statistics of inequality, where it gives the cell's mean."""

import numpy as np
import pytest

from engine.estimation.statistics.share_ratio import MOSTLY_ZERO
from engine.query import TableQuery
from tests.support.incomes import DESIGNS, incomes, quantile
from tests.support.surveys import cells, gate, load

MEDIAN = 1000
VARIABLES = {"group": {}, "y": {"kind": "measure"}}


def masked(columns, **keys):
    survey = load(columns, DESIGNS["jkn"], VARIABLES, masking={"done_by_owner": True}, **keys).survey
    return gate(survey, profile="masked", min_n=10)


def withheld(values, homes=None, **query):
    """For a group with these values, in a file whose median is a heap."""
    columns, count = incomes(0, 2000), len(values)
    columns |= {"group": 1 * (columns["id"] < count), "w": np.full(2000, 10), "home": 5000 + columns["id"]}
    columns["y"][:count], columns["y"][800:] = values, MEDIAN
    columns["home"][:count] = np.arange(count) if homes is None else homes
    served = masked(columns, respondent_id="home")
    assert cells(served, statistic="mean", measure="y", by=["group"])["1",]["status"] != "confidential"
    row = cells(served, measure="y", by=["group"], **query)["1",]
    margin = cells(served, measure="y", by=["group"], where=[{"variable": "group", "in": ["1"]}], **query)[None,]
    assert row["status"] == margin["status"]
    return row["status"] == "confidential"


def values(**counts):
    """So many just above each value, as in at500=3."""
    return np.concatenate([int(name[2:]) + np.arange(count) / 10 for name, count in counts.items()])


@pytest.mark.parametrize(("poor", "others", "hidden"), [(9, 50, True), (50, 9, True), (0, 50, True), (10, 10, False)])
def test_a_poverty_rate_needs_enough_on_each_side(poor, others, hidden):
    assert withheld(values(at300=poor, at2000=others), statistic="poverty-rate") == hidden


def test_the_poor_are_counted_by_household():
    assert withheld(values(at300=18, at2000=40), np.arange(58) // 2, statistic="poverty-rate")


def test_any_two_lines_that_are_shown_have_enough_between_them():
    def shown(**between):
        group = values(at300=20, at2000=40, **between)
        return [line for line in (40, 50, 60, 70) if not withheld(group, statistic="poverty-rate", line=line)]

    assert shown(at450=10, at550=10, at650=10) == [40, 50, 60, 70]
    assert shown(at450=10, at550=1, at650=9) == [40, 60]
    assert shown(at550=1, at650=10) == [60, 70]


def test_the_note_gives_the_line_only_from_the_released_median():
    columns = incomes(0) | {"group": np.arange(600) % 2}
    served, poverty = masked(columns), TableQuery(statistic="poverty-rate", measure="y")
    median = cells(served, statistic="quantile", measure="y", p=0.5)[()]["estimate"]
    (note,) = (note for note in served.table(poverty).notes if note.code == "poverty-line-at")
    assert note.parameters == {"median": median, "amount": pytest.approx(0.6 * median)}
    assert median != quantile(columns["y"], columns["w"], 0.5)
    columns["y"][18:] = np.nan
    codes = {note.code for note in masked(columns).table(poverty).notes}
    assert "poverty-line" in codes and "poverty-line-at" not in codes


@pytest.mark.parametrize("statistic", ["top-share", "share-ratio"])
def test_a_tail_needs_enough_respondents_and_none_who_dominates(statistic):
    ordinary, query = np.linspace(500, 3000, 125), {"statistic": statistic, "p": 0.1}
    assert not withheld(ordinary, **query)
    assert withheld(ordinary[:95], **query)
    assert withheld(ordinary, np.arange(125) // 2, **query)
    assert withheld(np.append(ordinary, 400_000), **query)


def test_the_lowest_tail_needs_enough_who_have_anything():
    group = np.append(np.zeros(22), np.linspace(500, 3000, 103))
    assert withheld(group, statistic="share-ratio") and not withheld(group, statistic="top-share", p=0.2)


def test_a_note_says_that_zeros_withhold_a_share_ratio():
    served, query = (
        masked(incomes(0, 2000) | {"group": np.zeros(2000, int)}),
        TableQuery(statistic="share-ratio", measure="y"),
    )
    assert MOSTLY_ZERO in served.table(query).notes and MOSTLY_ZERO not in gate(served.survey).table(query).notes


def test_what_a_top_share_leaves_must_be_releasable_too():
    assert withheld(np.append(np.zeros(57), np.linspace(500, 3000, 63)), statistic="top-share", p=0.5)


def test_the_band_between_two_top_shares_may_not_be_dominated():
    group = np.concatenate([np.linspace(500, 3000, 112), np.linspace(1e6, 2e6, 13)])
    assert withheld(group, statistic="top-share", p=0.1) and not withheld(group, statistic="top-share", p=0.2)


def test_a_gini_coefficient_is_withheld_where_one_respondent_makes_the_differences():
    steady = values(at1000=60)
    assert withheld(np.append(steady, 5000), statistic="gini") and not withheld(steady, statistic="gini")
