"""Finite population corrections and calibration beside R's survey package: see weighting.R."""

import csv

import pytest

from tests.golden import samples
from tests.golden.test_tables import cell_of
from tests.support.designs import VARIABLES
from tests.support.surveys import load

SEXES = {"variables": ["sex"], "totals": {"f": 9000, "m": 7000}}
REGIONS = {"variables": ["region"], "totals": {"1": 5000, "2": 4500, "3": 6500}}
WITHIN = {"1": {"f": 2600, "m": 2400}, "2": {"f": 2500, "m": 2000}, "3": {"f": 3900, "m": 2600}}
NATIONAL = {"method": "poststratify", "controls": [SEXES]}
REGIONAL = {"method": "poststratify", "controls": [{"variables": ["region", "sex"], "totals": WITHIN}]}
RAKED = {"method": "rake", "controls": [SEXES, REGIONS]}
DESIGNS = {
    "taylor-size": ("taylor", {"fpc": "size"}),
    "taylor-fraction": ("taylor", {"fpc": "fraction"}),
    "jkn-size": ("jkn-built", {"fpc": "size"}),
    "jk1-size": ("jk1-built", {"fpc": "all", "stratum": None, "psu": "cluster"}),
    "taylor-national": ("taylor", {"calibration": NATIONAL}),
    "taylor-regional": ("taylor", {"calibration": REGIONAL}),
    "taylor-size-regional": ("taylor", {"fpc": "size", "calibration": REGIONAL}),
    "taylor-parent": ("taylor", {"calibration": {**REGIONAL, "factors": "parent"}}),
    "taylor-raked": ("taylor", {"calibration": RAKED}),
    "jkn-regional": ("jkn-built", {"calibration": REGIONAL}),
    "jkn-raked": ("jkn-built", {"calibration": RAKED}),
    "jkn-parent": ("jkn-built", {"calibration": {**RAKED, "factors": "parent"}}),
    "brr-national": ("brr", {"calibration": NATIONAL}),
    "fay-regional": ("fay", {"calibration": REGIONAL}),
    "fay-raked": ("fay", {"calibration": RAKED}),
    "sdr-raked": ("sdr", {"calibration": RAKED}),
    "bootstrap-raked": ("bootstrap", {"calibration": RAKED}),
}


def survey(name):
    base, keys = DESIGNS[name]
    sample, design = samples.DESIGNS[base]
    with open(samples.FOLDER / f"{sample}.csv", newline="", encoding="utf-8") as file:
        columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
    strata = [int(stratum) - 1 for stratum in columns["stratum"]]
    if sample == "uneven":
        columns["size"] = [(4, 30, 5, 9, 5, 12)[h] for h in strata]
        columns["fraction"] = [(0.5, 0.1, 0.3, 0, 0.8, 0.25)[h] for h in strata]
        columns["all"] = [50] * len(strata)
        columns["cluster"] = [f"{h} {psu}" for h, psu in zip(strata, columns["psu"], strict=True)]
    return load(columns, {"weight": "w", **design, **keys}, VARIABLES).survey


def pairs(ours, theirs):
    loaded, rows = survey(ours), [row for row in samples.values("weighting") if row["design"] == theirs]
    assert rows
    return [(cell_of(loaded, row), row) for row in rows]


@pytest.mark.parametrize("design", DESIGNS)
def test_agrees_with_r(design):
    for cell, row in pairs(design, design):
        assert [cell["estimate"], cell["se"]] == pytest.approx([row["estimate"], row["se"]], rel=1e-9), row


@pytest.mark.parametrize(("theirs", "within"), [("taylor-rake", 0.05), ("taylor-calibrate", 0.02)])
def test_linearized_raking_is_near_both_of_rs(theirs, within):
    """They weight the regression on the margins otherwise, which matters less the nearer the factors are to 1."""
    for cell, row in pairs("taylor-raked", theirs):
        assert cell["estimate"] == pytest.approx(row["estimate"], rel=1e-9), row
        assert cell["se"] == pytest.approx(row["se"], rel=within), row
