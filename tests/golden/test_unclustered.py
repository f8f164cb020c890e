"""A sample with no clusters beside R's survey package: see unclustered.R."""

import csv

import pytest

from engine.query import ModelQuery, TableQuery
from tests.golden import samples
from tests.golden.test_tables import ARGUMENTS
from tests.support.designs import VARIABLES
from tests.support.surveys import cells, gate, load


@pytest.mark.parametrize("row", samples.values("unclustered"), ids=["with replacement", "fpc"])
def test_agrees_with_r(row):
    with open(samples.FOLDER / "uneven.csv", newline="", encoding="utf-8") as file:
        records = [record for record in csv.DictReader(file) if float(record["w"]) > 0]
    columns = {name: [record[name] for record in records] for name in ("stratum", "w", *VARIABLES)}
    columns["fraction"] = [(0.5, 0.1, 0.3, 0, 1, 0.25)[int(stratum) - 1] for stratum in columns["stratum"]]
    columns["male"] = [int(sex == "m") for sex in columns["sex"]]
    design = {"method": "taylor", "weight": "w", "stratum": "stratum", "clustered": False}
    design |= {"fpc": "fraction"} if row["fpc"] else {}
    ours, found = gate(load(columns, design, VARIABLES | {"male": {"kind": "measure"}}).survey), {}

    for statistic, arguments in (ARGUMENTS | {"percent": {"of": "sex"}}).items():
        table = cells(ours, statistic=statistic, by=["region"], **arguments)
        found[statistic] = [table[region, *["f"] * ("of" in arguments)]["se"] for region in "123"]
    compared = TableQuery(statistic="mean", measure="y", by=["region"], compare={"reference": {"region": "1"}})
    found["difference"] = [pair["difference"]["se"] for pair in ours.table(compared).comparisons]
    for family, outcome, measure in (("linear", "y", "x"), ("logistic", "male", "y")):
        model = ours.model(ModelQuery(family=family, outcome=outcome, predictors=[measure, "region"]))
        found[family] = [term["se"] for term in model.terms]
    (test,) = ours.table(TableQuery(statistic="count", by=["region", "sex"], test="independence")).tests
    found["independence"] = [test.statistic]

    assert found.keys() == row.keys() - {"fpc"}
    for name, values in found.items():
        assert values == pytest.approx(row[name], rel=1e-6 if name == "logistic" else 1e-9), name
