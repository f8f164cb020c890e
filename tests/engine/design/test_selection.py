"""The finite population correction and self-representing PSUs."""

import numpy as np
import pytest

from engine.errors import InputError
from tests.support import designs
from tests.support.surveys import cells, gate

SIZES = (1, 1, 2, 3, 2)


def sample(sizes=SIZES, **columns):
    """Each keyword gives a column, as a function of the stratum and PSU."""
    records = [record for record in designs.draw(2, sizes) if record["w"]]
    return [
        {**record, "ssu": row % 5, **{name: rule(record["stratum"], record["psu"]) for name, rule in columns.items()}}
        for row, record in enumerate(records)
    ]


def count(records, method="taylor", **keys):
    return cells(gate(designs.load_built(records, method, **keys).survey), statistic="count")[()]


def stratum_variance(records, stratum):
    inside = [record for record in records if record["stratum"] == stratum]
    totals = np.bincount([record["psu"] - 1 for record in inside], [record["w"] for record in inside])
    return len(totals) * totals.var(ddof=1)


@pytest.mark.parametrize("method", ["taylor", "jkn"])
def test_a_stratum_taken_whole_adds_no_variance_and_no_df(method):
    records = sample(size=lambda h, _: (1, 1, 2, 12, 4)[h - 1])
    cell = count(records, method, fpc="size")
    assert cell["se"] ** 2 == pytest.approx(0.75 * stratum_variance(records, 4) + 0.5 * stratum_variance(records, 5))
    assert cell["df"] == 3


@pytest.mark.parametrize("method", ["taylor", "jkn", "jk2", "brr"])
@pytest.mark.parametrize("marked", [[1, "2"], "certain"])
def test_self_representing_psus_become_pairs_of_pseudo_psus(method, marked):
    records = sample((1, 2, 2, 2), certain=lambda h, _: int(h <= 2))
    survey = designs.load_built(records, method, self_representing=marked, ssu="ssu").survey
    assert survey.design.psus_per_stratum.tolist() == [2] * 5
    halves = {}
    for record, psu in zip(records, survey.psu.tolist(), strict=True):
        assert halves.setdefault((record["stratum"], record["psu"], record["ssu"]), psu) == psu
    pairs = np.bincount(survey.psu, survey.weight).reshape(5, 2)
    assert cells(gate(survey), statistic="count")[()]["se"] ** 2 == pytest.approx((np.diff(pairs) ** 2).sum())


def test_a_self_representing_psu_leaves_its_stratum_and_takes_no_correction():
    records = sample((3, 2), certain=lambda h, psu: (h, psu) == (1, 3), size=lambda h, psu: None if psu == 3 else 8)
    design = designs.load_built(records, "jkn", self_representing="certain", fpc="size").survey.design
    assert design.coefficients == pytest.approx([0.375, 0.375, 0.5, 0.5, 0.375, 0.375])


@pytest.mark.parametrize(
    ("lone_psu", "expected"), [("split", [0.5, 0.5, 0.4, 0.4]), ("collapse", [0.6, 1.6 / 3, 1.6 / 3])]
)
def test_corrections_follow_the_treatment_of_a_lone_psu(lone_psu, expected):
    records = sample((1, 2), f=lambda h, _: h / 10)
    design = designs.load_built(records, "jkn", fpc="f", lone_psu=lone_psu).survey.design
    assert design.coefficients == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "rule", "message"),
    [
        ("fpc", lambda h, psu: 10 + psu, r"in row \d+ .* but 1\d in row \d+ .* same throughout a stratum"),
        ("fpc", lambda h, psu: None if h == 2 else 10, "'c' is missing in row"),
        ("fpc", lambda h, psu: -0.1, "negative"),
        ("fpc", lambda h, psu: 0.5 if h == 1 else 10, "fractions or population sizes"),
        ("fpc", lambda h, psu: 2, "fewer than the PSUs"),
        ("fpc", lambda h, psu: 1, "no sampling variance"),
        ("self_representing", lambda h, psu: h, "0 or 1"),
        ("self_representing", lambda h, psu: 0, "marks no PSU"),
    ],
)
def test_a_bad_column_is_an_error(key, rule, message):
    with pytest.raises(InputError, match=message):
        count(sample((2, 3), c=rule), **{key: "c"})


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("brr", {"fpc": "c"}, "'fpc' goes only with"),
        ("jk1", {"fpc": "c"}, "'fpc' goes only with"),
        ("jk1", {"self_representing": [1]}, "'self_representing' goes only with"),
        ("jkn", {"self_representing": []}, "list of stratum labels"),
        ("jkn", {"self_representing": [9]}, "no stratum '9'"),
        ("jkn", {"self_representing": [1], "ssu": "c"}, "only one secondary unit"),
        ("jkn", {"fpc": "c", "variables": {"c": {}}}, "never served"),
        ("jkn", {"self_representing": "c", "variables": {"c": {}}}, "never served"),
    ],
)
def test_a_bad_key_is_an_error(method, keys, message):
    with pytest.raises(InputError, match=message):
        count(sample((2, 3), c=lambda h, psu: 0.5), method, **keys)
