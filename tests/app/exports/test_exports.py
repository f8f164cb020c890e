"""Each format, read back by a reader that shares no code with its writer, says what the JSON says."""

import csv
import io
import math

import openpyxl
import pytest
from pyjstat import pyjstat

MEANS = {"statistic": "mean", "measure": "bmi", "by": ["region", "language"], "include": ["cv", "moe"]}
QUERIES = {
    "withheld cells": ("tables", MEANS),
    "percentages": ("tables", {"statistic": "percent", "of": "smoking", "by": ["education"]}),
    "one category": (
        "tables",
        {"statistic": "percent", "of": "smoking", "only": ["2"], "base": "table", "by": ["sex"]},
    ),
    "one figure": ("tables", {"statistic": "count"}),
    "a model": ("models", {"family": "logistic", "outcome": "diabetes", "predictors": ["bmi", "age_group"]}),
    "a withheld model": ("models", {"family": "linear", "outcome": "bmi", "predictors": ["region", "language"]}),
}


@pytest.fixture(params=QUERIES.values(), ids=QUERIES)
def ask(site, request):
    route, query = request.param
    return lambda form: site.post(f"/api/v1/datasets/demo/{route}", params={"format": form}, json=query)


def expected(answer):
    """For each figure: its (code, label) pairs, its numbers by name, its status and its reason."""
    labels = {d["variable"]: {c["code"]: c["label"] for c in d["categories"]} for d in answer.get("dimensions", ())}
    for figure in answer.get("cells") or answer["terms"]:
        if "key" in figure:
            keys = [(code, labels[name].get(code, "All")) for name, code in figure["key"].items()]
        else:
            keys = [(figure["term"], figure["label"])]
        low, high = figure["ci"] or (None, None)
        numbers = {name: figure[name] for name in ("estimate", "se", "df")} | {"ci_low": low, "ci_high": high}
        numbers |= {name: figure[name] for name in ("n", "cv", "moe", "p_value") if name in figure}
        if "odds_ratio" in figure:
            low, high = figure["odds_ratio_ci"] or (None, None)
            numbers |= {"odds_ratio": figure["odds_ratio"], "odds_ratio_low": low, "odds_ratio_high": high}
        yield keys, numbers, figure["status"], figure["reason"]


def test_csv(ask):
    reply = ask("csv")
    assert reply.headers["content-disposition"].startswith('attachment; filename="demo-v1-')
    found = csv.DictReader(io.StringIO(reply.text))
    for row, (keys, numbers, status, reason) in zip(found, expected(ask("json").json()), strict=True):
        assert list(row.values())[: 2 * len(keys)] == [part or "" for pair in keys for part in pair]
        assert {name: float(row[name]) if row[name] else None for name in numbers} == numbers
        assert (row["status"], row["reason"]) == (status, reason or "")


def test_xlsx(ask):
    answer, book = ask("json").json(), openpyxl.load_workbook(io.BytesIO(ask("xlsx").content))
    sheet = book.worksheets[0]
    assert sheet["A1"].value.startswith(answer["title"])
    assert all(len(each.tables) == 1 and not each.merged_cells.ranges for each in book)
    found = sheet.iter_rows(min_row=4, values_only=True)
    for row, (keys, numbers, status, reason) in zip(found, expected(answer), strict=True):
        mark = "[x]" if status == "confidential" else "[z]"
        values = [mark if value is None else pytest.approx(value, rel=1e-14) for value in numbers.values()]
        assert list(row) == [*(part for pair in keys for part in pair), *values, status, reason]
    notes = [row[1] for row in book["Notes"].iter_rows(min_row=4, values_only=True)]
    assert set(answer["notes"]) < set(notes) and "version=1" in notes[0]


def test_json_stat(ask):
    reply = ask("json-stat")
    frame = pyjstat.Dataset.read(reply.text).write("dataframe", naming="id")
    found = [(*row[:-1], None if row[-1] is None or math.isnan(row[-1]) else row[-1]) for row in frame.values.tolist()]
    figures = list(expected(ask("json").json()))
    assert found == [
        (*(code or "_all" for code, _ in keys), name, value)
        for keys, numbers, _, _ in figures
        for name, value in numbers.items()
    ]
    assert reply.json()["status"] == [status for _, numbers, status, _ in figures for _ in numbers]


def test_every_format_holds_the_predictions(site):
    route = (
        "/api/v1/datasets/demo/models?family=linear&outcome=bmi&predictors=sex,area&interactions=sex:area&predict=sex"
    )
    route += '&compare={"reference":{"sex":"1"}}'
    answer = site.get(route).json()
    estimates = [cell["estimate"] for cell in answer["predictions"]]
    lines = list(csv.DictReader(io.StringIO(site.get(f"{route}&format=csv").text)))
    assert [line["term"] for line in lines[-3:]] == ["sex=2:area=3", "predict:sex=1", "predict:sex=2"]
    assert [float(line["estimate"]) for line in lines[-2:]] == estimates
    frame = pyjstat.Dataset.read(site.get(f"{route}&format=json-stat").text).write("dataframe", naming="id")
    assert frame[frame.metric == "estimate"].value.tolist()[-2:] == estimates
    book = openpyxl.load_workbook(io.BytesIO(site.get(f"{route}&format=xlsx").content))
    assert [row[2] for row in book["Predictions"].iter_rows(min_row=4, values_only=True)] == pytest.approx(estimates)
    assert book["Comparisons"]["D4"].value == pytest.approx(estimates[1] - estimates[0])


def test_a_workbook_has_a_sheet_of_comparisons(site):
    query, route = MEANS | {"compare": {"reference": {"region": "1"}}}, "/api/v1/datasets/demo/tables"
    book = openpyxl.load_workbook(io.BytesIO(site.post(f"{route}?format=xlsx", json=query).content))
    figures = [c[kind] for c in site.post(route, json=query).json()["comparisons"] for kind in ("difference", "ratio")]
    assert [row[3] for row in book["Comparisons"].iter_rows(min_row=4, values_only=True)] == [
        "[x]" if figure["estimate"] is None else pytest.approx(figure["estimate"]) for figure in figures
    ]
