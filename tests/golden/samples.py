"""The golden samples, and the manifest's counterpart of each design in designs.R."""

import csv
import json
from functools import cache
from pathlib import Path

from tests.support.designs import PAIRS, UNEVEN, VARIABLES
from tests.support.surveys import load

FOLDER = Path(__file__).parent

# File name: seed, PSUs in each stratum, and the method and Fay coefficient behind each prefix of weights.
SAMPLES = {
    "pairs": (11, PAIRS, {"jk2": ("jk2", 0), "brr": ("brr", 0), "fay": ("brr", 0.3), "sdr": ("sdr", 0)}),
    "uneven": (12, UNEVEN, {"jk1": ("jk1", 0), "jkn": ("jkn", 0), "boot": ("bootstrap", 0)}),
}
BUILT = {"stratum": "stratum", "psu": "psu"}
DESIGNS = {
    "jk1": ("uneven", {"method": "jk1", "replicates": "jk1_{1..19}"}),
    "jk2": ("pairs", {"method": "jk2", "replicates": "jk2_{1..7}"}),
    "jkn": ("uneven", {"method": "jkn", "replicates": "jkn_{1..19}"}),
    "brr": ("pairs", {"method": "brr", "replicates": "brr_{1..8}"}),
    "fay": ("pairs", {"method": "brr", "replicates": "fay_{1..8}", "fay": 0.3}),
    "sdr": ("pairs", {"method": "sdr", "replicates": "sdr_{1..16}"}),
    "bootstrap": ("uneven", {"method": "bootstrap", "replicates": "boot_{1..24}"}),
    "bootstrap-centred": ("uneven", {"method": "bootstrap", "replicates": "boot_{1..24}", "center": "replicates"}),
    "jk1-built": ("uneven", {"method": "jk1", **BUILT}),
    "jkn-built": ("uneven", {"method": "jkn", **BUILT}),
    "taylor": ("uneven", {"method": "taylor", **BUILT}),
    "taylor-pairs": ("pairs", {"method": "taylor", **BUILT}),
}
DOMAINS = {
    "all": {},
    "women": {"sex": "f"},
    "local": {"group": "local"},
    "men_in_region_3": {"region": "3", "sex": "m"},
}


def load_sample(sample, design):
    with open(FOLDER / f"{sample}.csv", newline="", encoding="utf-8") as file:
        columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
    return load(columns, {"weight": "w", **design}, VARIABLES).survey


@cache
def survey(name):
    return load_sample(*DESIGNS[name])


@cache
def values(script):
    """The rows that a script wrote."""
    return json.loads((FOLDER / f"{script}.json").read_text(encoding="utf-8"))["rows"]
