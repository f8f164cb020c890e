"""The whole file's shares, which statuses follow, are those that anyone could ask for."""

import numpy as np
import pytest

from engine.query import TableQuery
from engine.release.file_shares import FileShares
from tests.support.series import only, series, year
from tests.support.surveys import cells, gate, load

RULES = [
    {},
    *({"profile": name, "rounding": rounding} for name in ("suppress", "perturb") for rounding in (False, True)),
]


def survey(fewest=4):
    rng = np.random.default_rng(0)
    kind = rng.permutation(np.repeat(list("abcd"), [fewest, 70, 400, 2530 - fewest]))
    columns = {"w": rng.uniform(5, 15, 3000), "psu": np.arange(3000) % 60, "kind": kind, "g": np.arange(3000) // 500}
    return load(columns, {"method": "jk1", "weight": "w", "psu": "psu"}, {"kind": {}, "g": {}}).survey


def shares(served, **query):
    query = TableQuery.model_validate({"statistic": "percent", **query})
    layout = served.admit(query)
    return FileShares().of(*served.sample_for(query, layout), layout).reshape(layout.shape)[..., :-1]


def published(served, **query):
    return np.array([cell["estimate"] for cell in cells(served, statistic="percent", **query).values()], float) / 100


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("merge", [{}, {"kind": {"few": ["a", "c"]}}])
def test_they_are_the_published_ones_and_unknown_where_those_are_withheld(rules, merge):
    loaded, asked = survey(), {"of": "kind", "merge": merge}
    right = published(gate(loaded, min_n=10, **rules), **asked)
    served = gate(loaded, min_n=10, reliability="nchs", **rules)
    assert np.isfinite(right).any() and (merge or np.isnan(right[0]))
    for row in shares(served, by=["g"], where=[{"variable": "g", "in": ["1", "2"]}], **asked):
        np.testing.assert_array_equal(row, right)


@pytest.mark.parametrize("rules", RULES)
def test_a_filter_and_a_by_give_a_cell_the_same_status(rules):
    served, asked = gate(survey(100), min_n=5, reliability="cv", **rules), {"statistic": "percent", "of": "kind"}
    whole = cells(served, by=["g"], **asked)
    assert {"ok", "caution"} <= {cell["status"] for cell in whole.values()}
    for group in "012345":
        for key, cell in cells(served, where=[{"variable": "g", "in": [group]}], **asked).items():
            assert (cell["status"], cell["reason"]) == (whole[group, *key]["status"], whole[group, *key]["reason"])


def test_in_a_series_each_cell_takes_its_own_periods():
    files = [year(number) for number in range(2)]
    files[1]["answer"] = files[1]["answer"] * (files[1]["id"] % 5 == 0)
    loaded = series(files).survey
    first, second = (published(gate(loaded), of="answer", where=only(code)) for code in ("2020", "2021"))
    served = gate(loaded, reliability="nchs")
    assert abs(first[0] - second[0]) > 0.1
    assert shares(served, of="answer", by=["period"]) == pytest.approx(np.array([first, second, (first + second) / 2]))
    assert shares(served, of="answer") == pytest.approx(second)
    assert np.isnan(shares(served, of="period")).all()
