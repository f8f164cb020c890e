"""The engine beside R's survey package: see tables.R."""

import pytest

from tests.golden import samples
from tests.support.surveys import cells, gate

ARGUMENTS = {
    "count": {},
    "percent": {"of": "answer"},
    "total": {"measure": "y"},
    "mean": {"measure": "y"},
    "ratio": {"measure": "y", "denominator": "x"},
}


def rows(design, statistic):
    found = [row for row in samples.values("tables") if (row["design"], row["statistic"]) == (design, statistic)]
    assert [row["domain"] for row in found] == list(samples.DOMAINS)
    return found


def cell_of(survey, row):
    statistic, domain = row["statistic"], samples.DOMAINS[row["domain"]]
    table = cells(gate(survey), statistic=statistic, by=list(domain), **ARGUMENTS[statistic])
    return table[*domain.values(), *["yes"] * (statistic == "percent")]


@pytest.mark.parametrize("statistic", ARGUMENTS)
@pytest.mark.parametrize("design", samples.DESIGNS)
def test_agrees_with_r(design, statistic):
    expected = rows(design, statistic)
    assert any("ci" in row for row in expected)
    for row in expected:
        cell = cell_of(samples.survey(design), row)
        assert (cell["n"], cell["df"]) == (row["n"], row["df"]), row
        assert [cell["estimate"], cell["se"]] == pytest.approx([row["estimate"], row["se"]], rel=1e-9), row
        if "ci" in row:
            low, high = row["ci"]
            assert cell["ci"] == pytest.approx([max(low, 0) if statistic == "count" else low, high], rel=1e-8), row


@pytest.mark.parametrize("design", [{"method": "jk2"}, {"method": "brr"}, {"method": "brr", "fay": 0.5}], ids=str)
def test_built_pairs_give_the_linearized_variance_of_a_total(design):
    """That holds whichever PSUs are dropped, so R need not make the same random choices."""
    survey = samples.load_sample("pairs", {**design, **samples.BUILT})
    for row in rows("taylor-pairs", "count") + rows("taylor-pairs", "total"):
        assert cell_of(survey, row)["se"] == pytest.approx(row["se"], rel=1e-9), row
