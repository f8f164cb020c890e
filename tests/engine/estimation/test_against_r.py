"""Inference beside R's survey and mitools packages: see tests/golden/inference.R."""

import csv

import numpy as np
import pytest
from scipy import stats

from engine.estimation.contrasts import adjust_p_values
from tests.golden import samples
from tests.support.inference import model, table
from tests.support.surveys import cells, gate, load

every_design = pytest.mark.parametrize("design", samples.DESIGNS)


def rows(topic, design):
    found = [row for row in samples.values("inference") if (row["topic"], row["design"]) == (topic, design)]
    assert found
    return found


def where(row):
    return [{"variable": name, "in": [code]} for name, code in samples.DOMAINS[row["domain"]].items()]


def assert_agree(figures, row, rel=1e-9):
    for key in ("estimate", "se"):
        assert [figure[key] for figure in figures] == pytest.approx(np.ravel(row[key]).tolist(), rel=rel), row


@every_design
def test_quantiles(design):
    opened = gate(samples.survey(design))
    for row in rows("quantile", design):
        found = cells(opened, statistic="quantile", measure=row["measure"], p=row["p"], by=["sex"])
        cell = found[("f" if row["domain"] == "women" else None,)]
        if row["measure"] == "x":  # it is heaped, so the interval holds R's and reaches further down
            assert cell["estimate"] == row["estimate"]
            if row["se"] not in (0, "NaN", "NA"):
                assert cell["ci"][0] <= row["ci"][0] <= row["ci"][1] <= cell["ci"][1]
        elif row["se"] in (0, "NaN", "NA"):
            assert cell["status"] == "undefined"
        else:
            assert_agree([cell], row)
            assert cell["ci"] == row["ci"]


@every_design
def test_models(design):
    for row in rows("model", design):
        if row["family"] == "linear":
            query, tested = {"outcome": "y", "predictors": ["x", "answer"], "reference": {"answer": "no"}}, "answer"
            names, q = ["intercept", "x", "answer=unsure", "answer=yes"], 2
        else:
            query, tested = {"outcome": "answer", "predictors": ["y", "x"], "event": ["yes"]}, "y"
            names, q = ["intercept", "y", "x"], 1
        terms, tests = model(samples.survey(design), family=row["family"], where=where(row), **query)
        assert_agree([terms[name] for name in names], row, rel=1e-9 if row["family"] == "linear" else 1e-6)
        for name, term in terms.items():
            grouped = row["family"] == "linear" and name != "x"
            assert term["df"] <= row["df"] if grouped else term["df"] == row["df"]
            assert term["p_value"] == pytest.approx(2 * stats.t.sf(abs(term["estimate"] / term["se"]), term["df"]))
        df = min(row["df"], tests[tested].df[1] + q - 1)
        f = row["wald"] * (df - q + 1) / (df * q)
        assert tests[tested].df == pytest.approx([q, df - q + 1])
        assert (tests[tested].statistic, tests[tested].p_value) == pytest.approx(
            (f, stats.f.sf(f, q, df - q + 1)), rel=1e-6
        )


@every_design
@pytest.mark.parametrize("form", ["pairs", "reference"])
def test_comparisons(design, form):
    found = []
    for other in ("m", None):
        compare = {"pairs": [[{"sex": "f"}, {"sex": other}]]} if form == "pairs" else {"reference": {"sex": other}}
        first = table(samples.survey(design), statistic="mean", measure="y", by=["sex"], compare=compare).comparisons[0]
        assert (first["first"], first["second"]) == ({"sex": "f"}, {"sex": other})
        found += [first["difference"], first["ratio"]]
    assert_agree(found, *rows("comparison", design), rel=1e-8)


@pytest.mark.parametrize("adjustment", ["holm", "bh"])
def test_adjusted_p_values(adjustment):
    (row,) = rows("adjustment", "none")
    assert adjust_p_values(np.array(row["p"]), adjustment) == pytest.approx(row[adjustment], rel=1e-11)


@every_design
def test_independence(design):
    for row in rows("independence", design):
        first, second = row["by"]
        for query in ({"statistic": "count", "by": row["by"]}, {"statistic": "percent", "by": [first], "of": second}):
            (test,) = table(samples.survey(design), test="independence", **query).tests
            if row.get("error"):
                assert test.status == "undefined"
                continue
            df = [row["ndf"], row["ndf"] * row["df"]]
            assert [test.statistic, *test.df] == pytest.approx([row["statistic"], *df], rel=1e-9), row
            assert test.p_value == pytest.approx(stats.f.sf(row["statistic"], *df))


@every_design
def test_design_effects_cv_and_margin_of_error(design):
    opened = gate(samples.survey(design))
    for row in rows("effects", design):
        asked = {"where": where(row), "include": ["deff", "cv", "moe"]}
        mean, total = (cells(opened, statistic=name, measure="y", **asked)[()] for name in ("mean", "total"))
        percent = cells(opened, statistic="percent", of="answer", **asked)[("yes",)]
        assert [mean["deff"], total["deff"], percent["deff"], mean["cv"]] == pytest.approx(
            [row["mean"], row["total"], row["percent"], row["cv"]], rel=1e-9
        )
        assert mean["moe"] == pytest.approx(stats.t.ppf(0.975, mean["df"]) * mean["se"])
        assert percent["moe"] == max(abs(limit - percent["estimate"]) for limit in percent["ci"])


@every_design
def test_standardization(design):
    standard = {"variable": "sex", "population": {"m": 700, "f": 300}}
    found = cells(gate(samples.survey(design)), statistic="mean", measure="y", by=["region"], standardize=standard)
    assert_agree([found[(None,)]], *rows("standardized", design))


@every_design
def test_plausible_values(design):
    sample, keys = samples.DESIGNS[design]
    with open(samples.FOLDER / f"{sample}.csv", newline="", encoding="utf-8") as file:
        records = list(csv.DictReader(file))
    columns = {name: [record[name] for record in records] for name in records[0]}
    for m in (1, 2, 3):
        columns[f"pv{m}"] = [float(r["y"]) + m * int(r["w"]) % 17 if r["y"] and r["x"] else None for r in records]
    variables = {"score": {"kind": "measure", "plausible_values": "pv{1..3}"}, "x": {"kind": "measure"}}
    survey = load(columns, {"weight": "w", **keys}, variables).survey
    found = {
        "mean": table(survey, statistic="mean", measure="score").cells,
        "quantile": table(survey, statistic="quantile", measure="score", p=0.5).cells,
        "model": list(model(survey, family="linear", outcome="score", predictors=["x"])[0].values()),
    }
    for row in rows("plausible", design):
        assert_agree(found[row["statistic"]], row)
