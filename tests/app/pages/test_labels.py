"""Whatever a data owner's labels and a user's merge names hold, they stay text."""

import csv
import io
import json
import re
from xml.etree import ElementTree

import openpyxl
import pytest
from fastapi.testclient import TestClient

from app.http.url_query import to_url
from app.web import create_app
from engine.query import ModelQuery, TableQuery
from tests.support.homes import install, publish
from tests.support.markup import parse, text
from tests.support.surveys import write_csv

MARKUP = """"'></title></svg><script>{{7*7}}&amp;"""
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=A1}", "a\r\nSet-Cookie: b\x0b"]
MERGED = f"=2;{MARKUP}"
TABLE = TableQuery(statistic="mean", measure="y", by=["kind", "side"], merge={"kind": {MERGED: ["7", "8"]}})
MODEL = ModelQuery(family="linear", outcome="y", predictors=["kind", "side"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, records = tmp_path_factory.mktemp("labels"), range(180)
    columns = {"kind": [i % 9 for i in records], "side": [i % 2 for i in records], "y": [i * i % 17 for i in records]}
    weights = {f"r{h}": [1 + (i % 7 == h) for i in records] for h in range(1, 7)}
    write_csv(folder / "data.csv", columns | weights | {"w": [1] * 180})
    labels = ", ".join(f"{i} = {json.dumps(label)}" for i, label in enumerate([*FORMULAS, MARKUP, "g", "h"]))
    odd = json.dumps(f"={MARKUP}é")
    (folder / "data.toml").write_text(f"""
        id = "odd"
        title = {odd}
        universe = {odd}
        file = "data.csv"
        design = {{ method = "jk2", weight = "w", replicates = "r{{1..6}}" }}
        policy = {{ profile = "public-use", min_n = 1, reliability = "none" }}
        [variables]
        kind = {{ label = {odd}, topic = {odd}, categories = {{ {labels} }} }}
        side = {{ label = {odd}, categories = {{ 0 = {odd}, 1 = "b" }} }}
        y = {{ kind = "measure", label = "Y\\r\\nSet-Cookie: b", unit = {odd} }}
    """)
    installation = install(folder / "home", agency_name=MARKUP, contact=MARKUP)
    publish(installation, folder / "data.toml")
    yield TestClient(create_app(installation))
    installation.catalog.dispose()


def download(site, query, form):
    kind = "table" if query is TABLE else "model"
    path = f"/datasets/odd/{kind}.svg?" if form == "svg" else f"/api/v1/datasets/odd/{kind}s?format={form}&"
    reply = site.get(path + to_url(query))
    assert re.fullmatch(rf'attachment; filename="[a-z0-9-]+\.{form}"', reply.headers["content-disposition"])
    return reply


@pytest.mark.parametrize(
    "path",
    [
        "/",
        f"/datasets/odd?q={MARKUP}",
        f"/datasets/odd/table?{to_url(TABLE)}",
        f'/datasets/odd/table/compare?{to_url(TABLE)}&against={{"side":"0"}}',
        f"/datasets/odd/table/build?go=1&subject={MARKUP}&confidence={MARKUP}&by=kind&merge.0.kind={MARKUP}",
        f"/datasets/odd/table/build?draft=1&lookup={MARKUP}&add_filter=kind",
        f"/datasets/odd/model?{to_url(MODEL)}",
    ],
    ids=["home", "search", "table", "comparisons", "refusal", "draft", "model"],
)
def test_html(site, path):
    reply = site.get(path)
    assert reply.status_code == (422 if "go=1" in path else 200)
    page = parse(reply.text)
    assert all(script.get("src") == "/static/site.js" for script in page.iter("script"))
    assert MARKUP in text(page.find("body/main"))


@pytest.mark.parametrize("query", [TABLE, MODEL], ids=["table", "model"])
def test_svg(site, query):
    drawing = ElementTree.fromstring(download(site, query, "svg").content)
    assert {e.tag.split("}")[1] for e in drawing.iter()} <= {"svg", "title", "rect", "text", "g", "line", "path"}
    assert (MERGED if query is TABLE else MARKUP) in text(drawing)


@pytest.mark.parametrize("query", [TABLE, MODEL], ids=["table", "model"])
def test_csv(site, query):
    found = csv.reader(io.StringIO(download(site, query, "csv").text, newline=""), quoting=csv.QUOTE_NONNUMERIC)
    texts = {value for row in found for value in row if isinstance(value, str)}
    assert not any(value.startswith(("=", "+", "-", "@")) for value in texts)
    assert query is MODEL or {f"'{MERGED}", "'=1+1", MARKUP, FORMULAS[-1]} <= texts


@pytest.mark.parametrize("query", [TABLE, MODEL], ids=["table", "model"])
def test_xlsx(site, query):
    book = openpyxl.load_workbook(io.BytesIO(download(site, query, "xlsx").content))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"} and not any(cell.hyperlink for cell in cells)
    assert query is MODEL or {MERGED, MARKUP, *FORMULAS[:-1]} <= {cell.value for cell in cells}
