"""Grouped commits, locks and encodings, on both kinds of catalog."""

import asyncio
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import create_engine, event, select

from app.catalog import counters, database, tables
from app.catalog.counters import Allowance
from app.catalog.ledger import Ledger, Posting
from app.catalog.log import entry
from app.demo import write_demo
from app.operation.backup import backup
from app.settings import Rate
from app.web import create_app
from engine.errors import InputError
from tests.support.asking import LIGHT, refused
from tests.support.console import logged
from tests.support.homes import install, publish


@pytest.fixture(params=["sqlite", "postgresql"])
def empty(request, tmp_path, monkeypatch):
    monkeypatch.setattr("app.catalog.database.LOCK_SECONDS", 0.1)
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    yield (installation := install(tmp_path / "empty", database_url=url))
    installation.catalog.dispose()


def test_claims_taken_together_fare_as_they_would_one_by_one(empty):
    rng, used = random.Random(1), Counter()
    allowances = [Allowance(f"key {n % 250}", Rate(rng.randint(1, 9), 60)) for n in range(300)]  # some change rate
    for size in (0, 1, 600, 5, 300):
        claims, expected = [rng.sample(allowances[:250] if n % 2 else allowances[50:], n % 3) for n in range(size)], []
        for claim in claims:
            expected.append(all(used[key] < rate.allowed for key, rate in claim))
            used.update(key for key, _ in claim if expected[-1])
        with empty.catalog.begin() as connection:
            assert counters.take_each(connection, claims) == expected
            assert Counter(dict(connection.execute(select(tables.Counter.key, tables.Counter.used)).all())) == used
    assert set(expected) == {True, False}


def test_two_ledgers_in_a_rush_grant_one_allowance_and_commit_before_they_say_so(empty, monkeypatch):
    monkeypatch.setattr("app.catalog.database.LOCK_SECONDS", 60)
    empty.catalog.dispose()
    ledgers, budget = [Ledger(empty.catalog), Ledger(empty.catalog)], (Allowance("budget", Rate(30, 60)),)

    def ask(n):
        written = ledgers[n % 2].post(Posting(budget, entry("query", f"client {n}", None, text="é %s ?")))
        assert [found.detail for found in logged(empty) if found.actor == f"client {n}"] == [
            {"text": "é %s ?"}
        ] * written
        return written

    with ThreadPoolExecutor(12) as pool:
        assert sum(pool.map(ask, range(48))) == 30


def test_those_who_wait_together_share_a_commit(empty):
    commits = []
    event.listen(empty.catalog, "commit", commits.append)

    async def rush():
        with empty.ledger._writing:  # as while an earlier group is written
            posting = Posting(entry=entry("query", "client", None))
            waiting = asyncio.gather(*(empty.ledger.post_async(posting) for _ in range(450)))
            await asyncio.sleep(0)
        return await waiting

    before = tables.now()
    assert asyncio.run(rush()) == [True] * 450 and len(commits) == 1
    with empty.catalog.connect() as connection:
        assert (
            len(
                connection.execute(
                    select(tables.LogEntry.id).where(tables.LogEntry.at.between(before, tables.now()))
                ).all()
            )
            == 450
        )


def test_an_entry_waits_for_the_disk_even_after_a_count_that_did_not(installation):
    modes = []

    def note(connection):
        modes.append(connection.connection.driver_connection.execute("PRAGMA synchronous").fetchone()[0])

    installation.catalog.dispose()
    event.listen(installation.catalog, "commit", note)
    installation.ledger.post(Posting((Allowance("rate", Rate(9, 60)),)))
    installation.ledger.post(Posting(entry=entry("query", "client", None)))
    assert modes == [1, 2]  # NORMAL, then FULL


@contextmanager
def locked(installation, table):
    with installation.catalog.connect() as holder:
        holder.exec_driver_sql("BEGIN IMMEDIATE" if holder.dialect.name == "sqlite" else f"LOCK TABLE {table}")
        yield holder


def test_a_locked_catalog_gives_503_to_queries_and_to_readiness(empty, tmp_path):
    publish(empty, write_demo(tmp_path, per_psu=12))
    serving = install(empty.settings.home, database_url=empty.settings.database_url, rate_limit="99/minute")
    if serving.catalog.dialect.name == "sqlite":
        event.listen(serving.catalog, "checkout", lambda opened, *_: opened.execute("PRAGMA busy_timeout = 50"))
    client = TestClient(create_app(serving))
    right = client.get(LIGHT).content
    for table in ("log", "counters", "datasets"):
        with locked(empty, table):
            for address in (LIGHT, f"{LIGHT}&by=sex"):
                refused(client.get(address), 503, "briefly unavailable")
            assert client.get("/readyz").status_code == 503
        assert client.get("/readyz").status_code == 200 and client.get(LIGHT).content == right
    assert len(logged(empty, kind="query")) == 4
    serving.catalog.dispose()


def test_readiness_does_not_wait_as_long_as_a_query_would(installation, client, monkeypatch):
    monkeypatch.setattr("app.operation.health.READY_SECONDS", 0.05)
    with locked(installation, "log"):
        assert client.get("/readyz").json() == {"status": "the catalog is unavailable"}


@pytest.mark.parametrize("empty", ["postgresql"], indirect=True)
def test_a_backup_and_a_starting_server_outwait_a_lock(empty, tmp_path):
    def start():
        install(empty.settings.home, database_url=empty.settings.database_url).catalog.dispose()

    for work in (start, lambda: backup(empty, tmp_path / "backup.tar", lambda stage, done: None)):
        with locked(empty, "catalog_format") as holder:
            (release := threading.Timer(0.5, holder.rollback)).start()
            work()
            release.join()
    assert (tmp_path / "backup.tar").exists()


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_that_is_not_utf8_is_refused_with_the_remedy(postgres, tmp_path, encoding):
    server, name = create_engine(postgres.address("postgres"), isolation_level="AUTOCOMMIT"), encoding.lower()
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    server.dispose()
    with pytest.raises(InputError, match=f"has the encoding {encoding}.*createdb"):
        install(tmp_path, database_url=postgres.address(name))


def test_a_catalog_that_exists_in_another_encoding_still_opens(postgres, tmp_path, monkeypatch):
    server = create_engine(postgres.address("postgres"), isolation_level="AUTOCOMMIT")
    with server.connect() as connection:
        connection.exec_driver_sql("CREATE DATABASE earlier ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    server.dispose()
    with monkeypatch.context() as unchecked:
        unchecked.setattr(database, "_prepare_postgresql", lambda connection, record: None)
        install(tmp_path, database_url=postgres.address("earlier")).catalog.dispose()
    reopened = install(tmp_path, database_url=postgres.address("earlier"))
    assert logged(reopened) == []
    reopened.catalog.dispose()
