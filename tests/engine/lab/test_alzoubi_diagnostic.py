"""The two-level diagnostic, against lme4 and clubSandwich (tests/golden/two_level.R)."""

import json
from functools import cache

import numpy as np
import pytest

from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.prepare import prepare
from engine.lab.diagnostics.alzoubi import diagnose
from engine.lab.subject import NotApplicable, subject_of
from engine.query import Condition
from tests.golden.samples import FOLDER
from tests.support.surveys import cells, gate, load, load_shared, shared

GOLDEN = {row["case"]: row for row in json.loads((FOLDER / "two_level.json").read_text())["rows"]}
MEASURE = {"kind": "measure"}
DESIGN = {"method": "taylor", "weight": "w", "stratum": "stratum", "psu": "psu"}


def from_file(path, folder, design, variables):
    document = {"id": "test", "title": "Test", "file": path.name, "design": design, "variables": variables}
    return prepare(Manifest.parse(document, InputError), path.parent, folder).survey


def columns(psus, size, spread):
    rng = np.random.default_rng(0)
    psu = np.repeat(np.arange(psus), size)
    y = spread * rng.normal(size=psus)[psu] + rng.normal(size=len(psu))
    return {"stratum": psu // 2, "psu": psu, "w": rng.uniform(1, 3, len(psu)), "y": y}


def finding(data, design=DESIGN, **keys):
    (section,), figures = diagnose(subject_of(load(data, design, {"y": MEASURE}).survey, "y", **keys))
    return " ".join(section.text), figures


@cache
def nhanes():
    return load_shared("nhanes2-psu-taylor").survey


def check(case, survey, measure, *where):
    _, data = diagnose(subject_of(survey, measure, [Condition.model_validate(one) for one in where]))
    wanted, strategies = GOLDEN[case], data["strategies"]
    assert (data["records"], data["psus"]) == (wanted["records"], wanted["psus"])
    assert data["between_variance"] == pytest.approx(wanted["between"], rel=1e-4, abs=1e-9)
    assert data["rlrt"] == pytest.approx(wanted["rlrt"], abs=1e-4)
    found = {
        "within": data["within_variance"],
        "mean": strategies["lmm"]["mean"],
        "se": strategies["lmm"]["se"],
        "cr0": data["huber_white_uncorrected_se"],
        "cr1": strategies["huber"]["se"],
    }
    for key, value in found.items():
        assert wanted[key] is None or value == pytest.approx(wanted[key], rel=1e-4), key
    json.dumps(data, allow_nan=False)
    return data


@pytest.mark.parametrize("name", ["pairs", "uneven"])
def test_small_samples_match_r(name, tmp_path):
    survey = from_file(FOLDER / f"{name}.csv", tmp_path, DESIGN, {"y": MEASURE, "x": MEASURE})
    for measure in "yx":
        check(f"{name} {measure}", survey, measure)


def test_nhanes_ii_matches_r():
    check("nhanes2 iron", nhanes(), "iron")
    check("nhanes2 height", nhanes(), "height")
    check("nhanes2 weight, other race", nhanes(), "weight", {"variable": "race", "in": ["3"]})


def test_ncvs_matches_r_and_its_published_design_based_mean(tmp_path):
    design = {"method": "taylor", "weight": "WGTHHCY", "stratum": "V2117", "psu": "V2118", "ssu": "IDHH"}
    variables = {"prop_per1000": MEASURE, "V2143": {}, "YEARQ": MEASURE}
    survey = from_file(shared("data/ncvs2021.csv.gz"), tmp_path, design, variables)
    weighted = check("ncvs2021 all", survey, "prop_per1000")["design"]
    assert (round(weighted["mean"], 1), round(weighted["se"], 2)) == (90.3, 1.95)
    domain = {"variable": "V2143", "in": ["3"]}, {"variable": "YEARQ", "below": 2021.15}
    check("ncvs2021 domain", survey, "prop_per1000", *domain)


def test_the_design_based_row_is_the_tables_and_only_it_uses_weights():
    data = columns(12, 8, 1)
    text, found = finding(data)
    (cell,) = cells(gate(load(data, DESIGN, {"y": MEASURE}).survey), statistic="mean", measure="y").values()
    assert (found["design"]["mean"], found["design"]["se"]) == pytest.approx((cell["estimate"], cell["se"]))
    assert text.startswith("The PSUs matter") and "unweighted" in text and "Warning" not in text
    _, equal = finding({**data, "w": np.ones(96)})
    assert equal["strategies"] == found["strategies"] and equal["design"] != found["design"]


@pytest.mark.parametrize(
    ("psus", "size", "warned", "worst"), [(4, 30, True, True), (4, 5, True, False), (10, 30, False, False)]
)
def test_few_psus_bring_the_papers_warning(psus, size, warned, worst):
    text, found = finding(columns(psus, size, 0))
    assert (found["few_psus"], "Warning" in text, "worst case" in text) == (warned, warned, worst)


def test_a_total_is_diagnosed_as_a_mean():
    text, found = finding(columns(6, 5, 1), statistic="total")
    assert "for the mean" in text and found == finding(columns(6, 5, 1))[1]


def test_psus_in_different_strata_alone_have_a_model_but_no_design_based_error():
    data = columns(6, 5, 1)
    text, found = finding({**data, "y": np.where(data["psu"] % 2, data["y"], np.nan)})
    assert found["psus"] == 3 and found["design"]["se"] is None and "no standard error" in text


def test_of_plausible_values_the_first_is_used():
    data = columns(6, 5, 1)
    variables = {"score": {**MEASURE, "plausible_values": ["y", "z"]}}
    (section,), found = diagnose(subject_of(load({**data, "z": data["y"] + 9}, DESIGN, variables).survey, "score"))
    assert found == finding(data)[1] and "first plausible value" in " ".join(section.text)


def test_psus_recovered_from_replicate_weights_give_the_same_fit():
    (section,), found = diagnose(subject_of(load_shared("nhanes2-brr").survey, "height"))
    assert found["between_variance"] == pytest.approx(GOLDEN["nhanes2 height"]["between"], rel=1e-4)
    assert "recovered" in " ".join(section.text)


def test_records_in_no_psu_are_left_out_of_the_model():
    data = columns(7, 5, 1)
    text, found = finding(data, {**DESIGN, "lone_psu": "certainty"})
    assert (found["records"], found["records_in_no_psu"], found["psus"]) == (30, 5, 6) and "in no PSU" in text


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (lambda psu, y: np.where(psu == 0, y, np.nan), "two PSUs"),
        (lambda psu, y: np.where(np.arange(len(y)) % 5, np.nan, y), "two records"),
        (lambda psu, y: psu / 7, "does not vary"),
        (lambda psu, y: np.full(len(y), 0.1), "does not vary"),
    ],
)
def test_a_domain_without_two_levels_is_refused(values, reason):
    data = columns(6, 5, 1)
    with pytest.raises(NotApplicable, match=reason):
        finding({**data, "y": values(data["psu"], data["y"])})


def test_replicate_weights_without_psus_are_refused():
    data, rng = columns(6, 5, 1), np.random.default_rng(1)
    data |= {f"r{r}": data["w"] * rng.uniform(0.3, 1.7, 30) for r in range(1, 9)}
    with pytest.raises(NotApplicable, match="needs PSUs"):
        finding(data, {"method": "sdr", "weight": "w", "replicates": "r{1..8}"})
