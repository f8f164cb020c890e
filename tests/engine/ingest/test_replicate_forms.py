"""The same replicate weights in each form that agencies ship them in."""

import numpy as np
import pytest

from engine.errors import InputError
from engine.ingest.manifest import Manifest, read_manifest
from engine.ingest.prepare import prepare
from tests.support.surveys import cells, gate, load, shared, write_csv

ZONES, SIZE = 6, 120
RNG = np.random.default_rng(6)
DATA = {"id": np.arange(SIZE), "w": RNG.uniform(5, 50, SIZE), "y": RNG.normal(9, 2, SIZE)}
DATA |= {"zone": np.arange(SIZE) % ZONES + 1, "half": RNG.integers(2, size=SIZE)}
FIRST = {f"r{h}": np.where(DATA["zone"] == h, 2 * DATA["half"], 1) for h in range(1, ZONES + 1)}
SECOND = {f"r{ZONES + h}": 2 - FIRST[f"r{h}"] for h in range(1, ZONES + 1)}
WEIGHTS = {name: factors * DATA["w"] for name, factors in FIRST.items()}
JK2 = {"method": "jk2", "weight": "w", "replicates": "r{1..6}"}
MEASURE = {"y": {"kind": "measure"}}


def mean(loaded, measure="y"):
    cell = cells(gate(loaded.survey), statistic="mean", measure=measure)[()]
    return pytest.approx((cell["estimate"], cell["se"], cell["df"]), rel=1e-6)


def by_hand(factors, coefficient):
    whole, *parts = (np.average(DATA["y"], weights=DATA["w"] * f) for f in (1, *factors.values()))
    return whole, np.sqrt(coefficient * sum((part - whole) ** 2 for part in parts)), ZONES


def joined(folder, data, replicates, **design):
    write_csv(folder / "a.csv", data)
    write_csv(folder / "b.csv", replicates)
    document = {"id": "t", "title": "T", "file": "a.csv", "replicate_file": {"file": "b.csv", "id": "ID"}}
    return prepare(
        Manifest.parse({**document, "design": JK2 | design, "variables": MEASURE}, InputError), folder, folder
    )


def test_factors_are_multiplied_out_and_either_mistake_draws_a_warning():
    right = load(DATA | FIRST, JK2 | {"replicates_are": "factors"}, MEASURE)
    assert by_hand(FIRST, 1) == mean(right) and right.warnings == []
    assert "set replicates_are = 'factors'" in load(DATA | FIRST, JK2, MEASURE).warnings[0]
    assert "look like weights" in load(DATA | WEIGHTS, JK2 | {"replicates_are": "factors"}, MEASURE).warnings[0]


@pytest.mark.parametrize(("per_zone", "factors"), [(1, FIRST), (2, FIRST | SECOND)])
def test_zones_give_the_replicates_of_timss(per_zone, factors):
    design = {"method": "jk2", "weight": "w", "zone": "zone", "zone_half": "half", "replicates_per_zone": per_zone}
    assert by_hand(factors, 1 / per_zone) == mean(load(DATA, design, MEASURE))
    with pytest.raises(InputError, match="not 0 or 1 in row 1 "):
        load(DATA | {"half": [2, *DATA["half"][1:]]}, design, MEASURE)
    with pytest.raises(InputError, match="go together"):
        load(DATA, design | {"replicates_per_zone": None}, MEASURE)


def test_zones_match_the_weights_that_timss_ships(tmp_path):
    path = shared("acceptance/manifests/timss2011.toml")
    manifest = read_manifest(path)
    zones = {"replicates": None, "zone": "JKZONE", "zone_half": "JKREP", "replicates_per_zone": 1}
    zoned = manifest.model_copy(update={"design": manifest.design.model_copy(update=zones)})
    assert mean(prepare(zoned, path.parent, tmp_path), "ASMMAT1") == (508.590469667, 2.57468704592, 75)


@pytest.mark.parametrize(("columns", "kind"), [(WEIGHTS, "weights"), (FIRST, "factors")])
def test_a_second_file_is_joined_whatever_its_order_and_padding(tmp_path, columns, kind):
    order = RNG.permutation(SIZE)
    second = {"id": [f"{n:05}" for n in (*order, 999)]} | {
        name: [*values[order], 1] for name, values in columns.items()
    }
    out_of_scope = {name: [0 if name == "w" else 500, *values] for name, values in DATA.items()}
    loaded = joined(tmp_path, out_of_scope, second, replicates_are=kind)
    assert by_hand(FIRST, 1) == mean(loaded)
    assert loaded.warnings == ["1 identifiers in b.csv are not in the data file ('00999'). They are left out."]


@pytest.mark.parametrize(
    ("first", "second", "says"),
    [
        ([1, *range(1, SIZE)], range(SIZE), r"the data file repeats 1 identifiers .*\('1'\), the first in row 2 "),
        (range(SIZE), [1, *range(1, SIZE)], r"b.csv repeats 1 identifiers .*\('1'\), the first in row 2 "),
        (range(SIZE), range(2, SIZE + 2), r"2 rows of the data file have no match in b.csv \('0', '1'\).*'120', '121'"),
    ],
)
def test_unmatched_and_repeated_identifiers_are_reported(tmp_path, first, second, says):
    with pytest.raises(InputError, match=says):
        joined(tmp_path, DATA | {"id": first}, WEIGHTS | {"id": second})
