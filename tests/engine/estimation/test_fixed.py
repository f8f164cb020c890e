"""Figures that the design fixes, and those that only seem fixed."""

import numpy as np
import pytest

from tests.support.inference import table
from tests.support.surveys import cells, gate, load

VARIABLES = {"y": {"kind": "measure"}, "level": {"kind": "measure"}, "size": {}, "kind": {}}


def firms(**design):
    """Three strata of twelve, of which the last is taken whole."""
    rng, stratum = np.random.default_rng(2), np.repeat([0, 1, 2], 12)
    population = np.array([240, 60, 12])[stratum]
    columns = {"id": range(36), "h": stratum, "N": population, "w": population / 12, "y": rng.gamma(9, size=36)}
    columns |= {"level": stratum, "size": stratum, "kind": np.tile([0, 0, 1], 12)}
    design = {"method": "taylor", "weight": "w", "stratum": "h", "fpc": "N", **(design or {"psu": "id"})}
    return load(columns, design, VARIABLES).survey, columns


def exact(cell, value):
    assert (cell["status"], cell["se"]) == ("ok", 0)
    assert [cell["estimate"], *cell["ci"]] == pytest.approx([value] * 3)


@pytest.mark.parametrize("design", [{"psu": "id"}, {"clustered": False}, {"psu": "id", "method": "jkn"}])
def test_a_stratum_taken_whole_and_the_shares_of_strata(design):
    survey, columns = firms(**design)
    opened, large = gate(survey, reliability="nchs"), columns["y"][24:]
    for statistic, value in (("total", large.sum()), ("mean", large.mean())):
        exact(cells(opened, statistic=statistic, measure="y", by=["size"])["2",], value)
    exact(cells(opened, statistic="quantile", measure="y", p=0.5, by=["size"])["2",], np.sort(large)[5])
    exact(cells(opened, statistic="percent", of="kind", by=["size"])["2", "1"], 100 / 3)
    exact(cells(opened, statistic="mean", measure="level")[()], (60 + 24) / 312)
    for size, count in enumerate([240, 60, 12]):
        exact(cells(opened, statistic="count", by=["size"])[str(size),], count)
        exact(cells(opened, statistic="percent", of="size")[str(size),], 100 * count / 312)


def test_fixed_figures_can_be_compared_with_each_other_and_with_estimates():
    survey, compare = firms()[0], {"reference": {"size": "2"}}
    both = table(survey, statistic="count", by=["size"], compare=compare).comparisons[0]
    assert (both["difference"]["estimate"], both["difference"]["se"], both["verdict"]) == (228, 0, "higher")
    release = table(survey, statistic="mean", measure="y", by=["size"], compare=compare)
    gap = release.comparisons[0]["difference"]
    assert (gap["se"], gap["df"]) == pytest.approx((release.cells[0]["se"], 11))


def test_rounding_leaves_a_fixed_figure_half_a_unit_on_each_side():
    cell = cells(gate(firms()[0], rounding=True), statistic="percent", of="size")["1",]
    assert (cell["estimate"], cell["se"], cell["ci"]) == (19, 0, [18.5, 19.5])


def test_shares_of_control_totals():
    rng = np.random.default_rng(0)
    columns = {"w": rng.uniform(1, 3, 200), "psu": rng.integers(10, size=200), "size": rng.integers(2, size=200)}
    controls = [{"variables": ["size"], "totals": {"0": 300, "1": 100}}]
    design = {
        "method": "jk1",
        "weight": "w",
        "psu": "psu",
        "calibration": {"method": "poststratify", "controls": controls},
    }
    exact(cells(gate(load(columns, design, {"size": {}}).survey), statistic="percent", of="size")["1",], 25)


def test_what_is_flat_by_chance_has_no_standard_error():
    columns = {"w": [10] * 80, "h": np.repeat(range(10), 8), "psu": np.repeat(range(20), 4), "y": [7] * 80}
    columns["kind"] = [1, 0, 0, 0] * 2 + [0] * 72
    design = {"method": "taylor", "weight": "w", "stratum": "h", "psu": "psu"}
    opened = gate(load(columns, design, {"y": {"kind": "measure"}, "kind": {}}).survey)
    found = [*cells(opened, statistic="percent", of="kind").values(), cells(opened, statistic="mean", measure="y")[()]]
    assert {cell["status"] for cell in (*found, cells(opened, statistic="count", by=["kind"])["1",])} == {"undefined"}


def test_a_lone_psu_taken_as_certain_is_still_a_sample():
    columns = {"w": [10] * 30, "h": [0] * 20 + [1] * 10, "psu": np.repeat(range(3), 10), "y": np.arange(30) % 7}
    design = {"method": "taylor", "weight": "w", "stratum": "h", "psu": "psu", "lone_psu": "certainty"}
    survey = load({**columns, "size": columns["h"]}, design, {"y": {"kind": "measure"}, "size": {}}).survey
    assert cells(gate(survey), statistic="mean", measure="y", by=["size"])["1",]["status"] == "undefined"


@pytest.mark.parametrize("statistic", ["mean", "total", "quantile"])
def test_a_precise_figure_near_zero_is_reliable(statistic):
    y = np.random.default_rng(5).normal(size=400)
    columns = {"w": [10] * 400, "psu": np.arange(400) // 10, "y": y - y.mean() + 0.01}
    survey = load(columns, {"method": "taylor", "weight": "w", "psu": "psu"}, {"y": {"kind": "measure"}}).survey
    query = {"statistic": statistic, "measure": "y", **({"p": 0.5} if statistic == "quantile" else {})}
    cell = cells(gate(survey, reliability="nchs"), **query)[()]
    assert cell["status"] == "ok"
    assert cell["se"] > abs(cell["estimate"]) / 2
