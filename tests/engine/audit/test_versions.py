import numpy as np
import pytest

from engine.audit.versions import RecordDifference, record_difference
from tests.support.surveys import load

DESIGN = {"method": "taylor", "weight": "w", "stratum": "stratum", "psu": "psu"}
VARIABLES = {"group": {}, "y": {"kind": "measure"}}


def records(count=400):
    random, number = np.random.default_rng(1), np.arange(count)
    return {
        "stratum": number % 4,
        "psu": number // 4 % 2,
        "w": random.choice([10.0, 20.0], count),
        "group": random.integers(2, 5, count),
        "y": random.choice([0, 1.5, np.nan], count),  # so that most records have many twins
    }


def difference(columns, variables=VARIABLES, served=("group", "y", "z")):
    found = record_difference(
        load(records(), DESIGN, VARIABLES).survey, load(columns, DESIGN, variables).survey, served
    )
    return found.only_earlier, found.only_later, found.differing


def test_the_order_of_rows_and_a_new_variable_make_no_difference():
    order = np.random.default_rng(2).permutation(400)
    shuffled = {name: column[order] for name, column in records().items()} | {"z": order}
    assert difference(shuffled, {"z": {"kind": "measure"}, "y": {"kind": "measure"}, "group": {}}) == (0, 0, 0)


@pytest.mark.parametrize(("column", "value"), [("group", 1), ("y", 7), ("w", 10.01)])
def test_a_corrected_record_counts_once_even_if_its_code_is_new(column, value):
    columns = records()
    columns[column][:3] = value
    assert difference(columns) == (3, 3, 3)


def test_a_record_that_has_twins_is_missed_when_it_goes():
    assert difference({name: column[2:] for name, column in records().items()}) == (2, 0, 2)


def test_a_variable_that_is_not_served_does_not_count():
    assert difference(records() | {"y": np.ones(400)}, served=["group"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("size", "differing", "few"),
    [(500, 0, False), (500, 100, True), (500, 101, False), (10_000, 500, True), (10_000, 501, False)],
)
def test_few(size, differing, few):
    assert RecordDifference(size, 0, differing).few == few
