"""`missing`, `missing_labels`, `weight_scale`, `where`, a served stratum, and what a load says of doubtful labels."""

import numpy as np
import pytest

from engine.disclosure.policy import Policy
from engine.disclosure.profiles.registry import check_policy
from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.no_answer import with_file_wide_missing
from engine.ingest.readers.source import ColumnInfo
from tests.support.surveys import OPEN, cells, gate, load, load_shared, shared

DESIGN = {"method": "taylor", "weight": "w", "stratum": "h", "psu": "psu"}
BASE = {"w": [2] * 8, "h": [1, 1, 1, 1, 2, 2, 2, 2], "psu": [1, 1, 2, 2] * 2}


def test_file_wide_codes_apply_unless_a_variable_has_its_own():
    y = [1, 2, "-9", "-09.0", "REFUSED ", 3, 1, 2]
    variables = {
        "measure": {"kind": "measure", "from": "y"},
        "category": {"from": "y"},
        "own": {"from": "y", "missing": [3]},
        "listed": {"from": "y", "categories": {"1": "One", "2": "Two", "3": "Three", "-9": "Refused"}},
    }
    survey = load(BASE | {"y": y}, DESIGN, variables, missing=[-9], missing_labels=["Refused"]).survey
    assert np.nansum(survey.column("measure")) == 9
    assert survey.variables["category"].codes == ("1", "2", "3", "missing")
    assert {"-9", "REFUSED"} <= set(survey.variables["own"].codes)
    assert np.bincount(survey.column("listed")).tolist() == [2, 2, 1, 2, 1]


def test_labels_match_in_any_case_and_with_a_code_in_front():
    document = {"id": "a", "title": "A", "file": "a", "design": DESIGN, "variables": {"y": {}}}
    manifest = Manifest.parse(document | {"missing_labels": ["refused", "Don't know"]}, InputError)
    info = ColumnInfo(value_labels={"-9": "-9. Refused", "8": "DON\u2019T  KNOW", "1": "Refused treatment"})
    assert with_file_wide_missing(info, manifest).missing == ("-9", "8")


@pytest.mark.parametrize("kind", ["weights", "factors"])
def test_weight_scale_multiplies_the_weight_and_its_replicates(kind):
    weight, factors = (
        np.array([1_500_000, 2_500_000] * 4),
        np.array([[2, 2, 0, 0, 1, 1, 1, 1], [1, 1, 1, 1, 0, 2, 2, 2]]),
    )
    columns = {"w": weight, "y": range(8)} | {
        f"r{r}": f * (weight if kind == "weights" else 1) for r, f in enumerate(factors)
    }
    design = {"method": "jk2", "weight": "w", "replicates": "r{0..1}", "replicates_are": kind}
    plain, small = (
        cells(gate(load(columns, design | keys, {"y": {"kind": "measure"}}).survey), statistic="total", measure="y")[()]
        for keys in ({}, {"weight_scale": 1e-6})
    )
    assert (small["estimate"], small["se"]) == pytest.approx((plain["estimate"] / 1e6, plain["se"] / 1e6))


@pytest.mark.parametrize("name", ["nhanes2-jkn", "nhanes2-brr", "nhanes2-psu-jk2", "nhanes2-psu-taylor"])
def test_where_gives_the_figures_of_a_filter(name, tmp_path):
    path = shared(f"acceptance/manifests/{name}.toml")
    whole = cells(gate(load_shared(name).survey), statistic="total", measure="weight", by=["region", "race"])
    (narrowed := tmp_path / "narrowed.toml").write_text('where = "race = 3"\n' + path.read_text())
    found = cells(gate(load_shared(name, narrowed).survey), statistic="total", measure="weight", by=["region"])
    for (region,), cell in found.items():
        assert [cell[key] for key in ("estimate", "se", "df")] == pytest.approx(
            [whole[region, "3"][key] for key in ("estimate", "se", "df")]
        )


def test_rows_with_no_psu_are_counted_and_where_leaves_them_out():
    columns = {
        "w": [*BASE["w"], 5, None],
        "h": [*BASE["h"], 1, None],
        "psu": [*BASE["psu"], None, None],
        "y": range(10),
    }
    with pytest.raises(InputError, match=r'in 2 rows in all.*where = "psu IS NOT NULL"'):
        load(columns | {"w": [1] * 10, "h": [*BASE["h"], 1, 1]}, DESIGN, {"y": {}})
    assert load(columns, DESIGN, {"y": {}}, where="psu IS NOT NULL").survey.records == 8


def test_a_stratum_is_served_on_public_use_data_alone():
    with pytest.raises(InputError, match="except as a stratum of public-use data"):
        load(BASE, DESIGN, {"region": {"from": "h"}})
    with pytest.raises(InputError, match="never served"):
        load(BASE, DESIGN, {"psu": {}}, policy=OPEN)
    survey = load(BASE, DESIGN, {"region": {"from": "h"}}, policy=OPEN).survey
    assert cells(gate(survey), statistic="count", by=["region"])["1",]["estimate"] == 8
    with pytest.raises(InputError, match="only public-use data may serve"):
        check_policy(Policy(), survey)
    check_policy(Policy(forbidden=[["region"]]), survey)


def test_labels_that_differ_by_case_or_spacing_get_a_warning():
    (warning,) = load(BASE | {"y": ["New York", "new york", "NewYork", "Ohio"] * 2}, DESIGN, {"y": {}}).warnings
    assert "“New York”" in warning
    assert "Ohio" not in warning


@pytest.mark.parametrize(
    ("title", "fine"),
    [("Enquête\u00a02024\u202f!", True), ("می\u200cشود", True), ("a\u202eb", False), ("\u00a0\u200d", False)],
)
def test_no_break_spaces_and_joiners_are_ordinary(title, fine):
    document = {"id": "a", "title": title, "file": "a", "design": DESIGN, "variables": {title: {}}}
    if fine:
        assert Manifest.parse(document, InputError).title == title
    else:
        with pytest.raises(InputError, match="visible characters"):
            Manifest.parse(document, InputError)
