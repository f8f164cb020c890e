"""Loading a series."""

import numpy as np
import pytest

from engine.errors import InputError
from tests.support.inference import table
from tests.support.series import SCHEMES, VARIABLES, numbers, only, series, year
from tests.support.surveys import cells, gate, load

FILES = [year(0), year(1)]


@pytest.mark.parametrize(
    ("periods", "keys", "says"),
    [
        ([{}, {"start": 2019}], {}, "in order of time"),
        ([{}, {"code": "2020"}], {}, "give each period its own"),
        ([{}, {}], {"file": "a.csv"}, "give it in each period"),
        ([{}, {"yeras": 2}], {}, "periods.1: unknown key 'yeras'. Did you mean 'years'"),
        ([{}, {"design": {"fay": 0.5}}], {}, "periods.1.design: 'fay' goes only with"),
        ([{}, {"columns": {"y": "why"}}], {}, "In period 2021: .*why"),
        ([{}, {}], {"variables": {"z": {}}}, "In period 2020: variables.z: .*give it 'periods'"),
        ([{}, {}], {"variables": {"sex": {"periods": ["2019"]}}}, "there is no period '2019'"),
        ([{}, {}], {"variables": {"period": {"from": "sex"}}}, "makes this variable"),
        ([{"sample": "a"}, {"sample": "a", "design": {"method": "jkn"}}], {}, "differ in design.method"),
    ],
)
def test_faults_are_named(periods, keys, says):
    with pytest.raises(InputError, match=says):
        series(FILES, periods, **keys)


def test_the_load_asks_about_strata_that_recur():
    files = [year(0, shared=True), year(1, shared=True)]
    with pytest.raises(InputError, match="give them the same 'sample'"):
        series(files)
    assert series(files, [{"sample": "a"}, {"sample": "b"}]).survey.design.traditional_df == 12
    assert series(files, [{"sample": "a"}, {"sample": "a"}]).survey.design.traditional_df == 6


def test_codes_that_differ_are_reported_and_a_period_can_rename_and_recode():
    later = {name.replace("sex", "gender"): column for name, column in FILES[1].items()}
    later["gender"] = np.array(["M", "F"])[later["gender"]]
    renamed = {"columns": {"sex": "gender"}}
    (warning,) = series([FILES[0], later], [{}, renamed]).warnings
    assert "'sex' has codes that some periods lack" in warning
    assert "F (not in 2020)" in warning
    recoded = series([FILES[0], later], [{}, renamed | {"variables": {"sex": {"groups": {"0": ["M"], "1": ["F"]}}}}])
    query = {"statistic": "count", "by": ["period", "sex"]}
    assert not recoded.warnings
    assert table(recoded.survey, **query).cells == table(series(FILES).survey, **query).cells


@pytest.mark.parametrize("sample", [None, "a"])
def test_a_subsample_that_one_period_lacks(sample):
    files = [year(number, shared=bool(sample)) for number in range(3)]
    for file in files[1:]:
        file["exam"] = 2 * file["w"] * (file["id"] % 2)
    design = SCHEMES["taylor"] | {"subsamples": {"exam": {"weight": "exam"}}}
    variables = {"sex": {}, "y": {"kind": "measure", "subsample": "exam", "periods": ["2021", "2022"]}}
    survey = series(files, [{"sample": sample} if sample else {}] * 3, design, variables).survey
    alone = load(files[1], {**SCHEMES["taylor"], "weight": "exam"}, VARIABLES).survey
    query = {"statistic": "total", "measure": "y", "by": ["sex"]}
    assert numbers(table(survey, where=only("2021"), **query).cells) == pytest.approx(
        numbers(table(alone, **query).cells)
    )
    for profile in ("suppress", "perturb"):
        found = cells(gate(survey, profile=profile), statistic="mean", measure="y", by=["period"])
        assert [cell["status"] for cell in found.values()] == ["undefined", "ok", "ok", "ok"]


def test_each_period_is_calibrated_to_its_own_totals():
    def controls(men):
        return {
            "design": {
                "calibration": {
                    "method": "poststratify",
                    "controls": [{"variables": ["sex"], "totals": {"0": men, "1": 500}}],
                }
            }
        }

    survey = series(FILES, [controls(400), controls(700) | {"years": 2}], SCHEMES["jkn"]).survey
    found = cells(gate(survey), statistic="count", by=["period", "sex"])
    assert numbers(found[period, "0"] for period in ("2020", "2021", None))[:, :2] == pytest.approx(
        np.array([[400, 0], [700, 0], [600, 0]])
    )
