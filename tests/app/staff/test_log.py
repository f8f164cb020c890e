"""The log, on both kinds of catalog."""

import time
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from fastapi.testclient import TestClient
from sqlalchemy import insert, text
from sqlalchemy.exc import DBAPIError

from app.catalog.retention import prune
from app.catalog.tables import Base, LogEntry, now
from app.demo import write_demo
from app.web import create_app
from tests.support.console import TABLES, Browser, enact, logged, signed_in
from tests.support.homes import install, publish


@pytest.fixture(params=["sqlite", "postgresql"])
def installation(request, tmp_path):
    if request.param == "sqlite":
        opened = install(request.getfixturevalue("home"))
    else:
        opened = install(tmp_path / "home", database_url=request.getfixturevalue("postgres").new_database())
        publish(opened, write_demo(tmp_path / "demo", per_psu=20))
    yield opened
    opened.catalog.dispose()


def add_old(installation, days, *kinds):
    rows = [{"at": now() - timedelta(days=days), "kind": kind, "actor": "old", "detail": "{}"} for kind in kinds]
    with installation.catalog.begin() as connection:
        connection.execute(insert(LogEntry), rows)


def refused(installation, statement):
    with pytest.raises(DBAPIError, match="append-only"), installation.catalog.begin() as connection:
        connection.execute(text(statement))


def test_the_database_refuses_to_change_the_log(installation):
    add_old(installation, 100, "query")
    refused(installation, "UPDATE log SET actor = 'another'")
    refused(installation, "DELETE FROM log WHERE kind = 'query'")
    sqlite = installation.catalog.dialect.name == "sqlite"
    refused(installation, "REPLACE INTO log SELECT * FROM log" if sqlite else "TRUNCATE log")


def test_retention_removes_old_public_entries_and_nothing_else(installation):
    add_old(installation, 30.1, "query", "refusal", "view", "policy", "alert")
    add_old(installation, 29.9, "query")
    prune(installation.catalog, 0)
    assert len(logged(installation, actor="old")) == 6
    prune(installation.catalog, 30)
    assert [entry.kind for entry in logged(installation, actor="old")] == ["view", "policy", "alert", "query"]
    assert [entry.detail.get("entries") for entry in logged(installation, kind="retention")] == [None, 2]
    refused(installation, "DELETE FROM log WHERE kind = 'query'")
    refused(installation, "DELETE FROM log WHERE kind = 'view'")


def test_a_server_prunes_when_it_starts(installation):
    add_old(installation, 2, "query")
    server = install(installation.settings.home, database_url=installation.settings.database_url, log_retention_days=1)
    with TestClient(create_app(server)):
        deadline = time.monotonic() + 30
        while logged(installation, actor="old"):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    server.catalog.dispose()


def test_the_log_is_searched_and_paged(app, installation, client, rest):
    def found(**search):
        return rest["reviewer1"].get("/log", params=search).json()

    add_old(installation, 10, "query")
    for by in ("sex", "region", "age_group"):
        client.get(TABLES, params={"statistic": "count", "by": by})
    first = found(kind="query", dataset="demo", limit=2)
    last = found(kind="query", dataset="demo", limit=2, before=first["next"])
    by = [entry["detail"]["query"]["by"] for entry in first["entries"] + last["entries"]]
    assert (by, last["next"]) == ([["age_group"], ["region"], ["sex"]], None)
    assert [len(found(text=words)["entries"]) for words in ("AGE_GROUP", "%")] == [1, 0]
    day = (now() - timedelta(days=10)).date().isoformat()
    assert [entry["actor"] for entry in found(since=day, until=day)["entries"]] == ["old"]
    assert {found(**wrong)["status"] for wrong in ({"text": "\0"}, {"since": "soon"}, {"knd": "query"})} == {422}
    assert "Older entries" in signed_in(app, "reviewer1").get("/staff/log?kind=query&text=&limit=2").text


def test_the_whole_console_works_on_this_catalog(app, installation, client, rest):
    with installation.catalog.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    enact(installation, profile="perturb", alert_run=2, query_budget=2)
    asked = [client.get(TABLES, params={"statistic": "count", "where.region": list(c)}) for c in ("1", "12", "123")]
    assert [reply.status_code for reply in asked] == [200, 200, 429]
    assert Browser(app).sign_in("nul\0").status_code == 422
    assert "near-identical" in signed_in(app, "admin1").get("/staff").text
    assert rest["admin1"].post("/datasets/demo/preview", json={"statistic": "count"}).is_success
    assert {rest["admin1"].delete("/tokens/%00").status_code, rest["admin1"].get("/datasets/%00").status_code} == {404}
    assert rest["admin1"].post("/datasets/demo/withdraw").is_success
