"""Figures that others have published from the public survey files."""

import pytest

from engine.errors import InputError
from engine.ingest.manifest import Manifest
from engine.ingest.prepare import prepare
from tests.support.inference import model, table
from tests.support.surveys import shared

MEASURE = {"kind": "measure"}


@pytest.fixture
def survey(tmp_path):
    def load(name, variables, **design):
        path = shared(f"data/{name}.csv.gz")
        document = {"id": "test", "title": "Test", "file": path.name, "design": design, "variables": variables}
        return prepare(Manifest.parse(document, InputError), path.parent, tmp_path).survey

    return load


def mean(survey, measure):
    (cell,) = table(survey, statistic="mean", measure=measure).cells
    return cell["estimate"], cell["se"]


def test_nhanes_ii_mean_age_as_stata_gives_it(survey):
    nhanes = survey("nhanes2_brr", {"age": MEASURE}, method="brr", weight="finalwgt", replicates="brr_{1..32}")
    assert mean(nhanes, "age") == pytest.approx((42.25264, 0.3013406), rel=2e-5)


def test_timss_2011_mathematics_in_austria(survey):
    """NCES 2013-009."""
    variables = {"math": {**MEASURE, "plausible_values": "ASMMAT{1..5}"}}
    timss = survey("timss2011_aut", variables, method="jk2", weight="TOTWGT", replicates="w_fstr{01..75}")
    estimate, se = mean(timss, "math")
    assert (round(estimate), round(se, 1)) == (508, 2.6)


def test_ncvs_2021_property_crime_rate(survey):
    """Zimmer, Powell and Velásquez, Exploring Complex Survey Data Analysis Using R."""
    design = {"method": "taylor", "weight": "WGTHHCY", "stratum": "V2117", "psu": "V2118", "ssu": "IDHH"}
    estimate, se = mean(survey("ncvs2021", {"prop_per1000": MEASURE}, **design), "prop_per1000")
    assert (round(estimate, 1), round(se, 2)) == (90.3, 1.95)


def test_recs_2015_electricity_cost_by_region(survey):
    """The same authors' course."""
    design = {"method": "brr", "fay": 0.5, "weight": "NWEIGHT", "replicates": "BRRWT{1..96}"}
    recs = survey("recs2015", {"DOLLAREL": MEASURE, "Region": {}}, **design)
    terms, _ = model(
        recs, family="linear", outcome="DOLLAREL", predictors=["Region"], reference={"Region": "Northeast"}
    )
    found = [round(terms[name][key], 2) for name in ("intercept", "Region=Midwest") for key in ("estimate", "se")]
    assert found == [1345.84, 34.18, -150.33, 40.01]
