"""What an operator sees of one server: metrics and log lines."""

import json
import logging

import pytest
from fastapi.testclient import TestClient

from app.operation import metrics
from app.operation.logs import JsonLines
from tests.support.asking import LIGHT, figures

TOKEN = {"Authorization": "Bearer token"}


def test_metrics_need_the_token(site):
    unset, client = site(), site(metrics_token="token")
    absent = client.get("/absent")
    for sent in (b"", b"Bearer ", b"Bearer None", b"Bearer toke", b"token", b"Bearer \xff"):
        for each in (unset, client):
            assert each.get("/metrics", headers={b"Authorization": sent}).status_code == absent.status_code == 404
    assert unset.get("/metrics", headers=TOKEN).status_code == 404
    assert client.get("/metrics", headers=TOKEN).status_code == 200


def test_no_request_can_add_words_to_the_metrics(site):
    client = site(metrics_token="token")
    client.get(LIGHT)
    for method, address in (("GET", "/planted"), ("GET", "/api/v1/datasets/planted"), ("PLANTED", "/")):
        client.request(method, address)
    text = client.get("/metrics", headers=TOKEN).text
    assert 'halfsample_requests_total{method="GET",route="/api/v1/datasets/{id}/tables",status="200"}' in text
    assert "planted" not in text.lower() and "region" not in text


def test_a_dead_workers_requests_are_no_longer_in_flight(tmp_path, monkeypatch):
    monkeypatch.setenv(metrics.FOLDER_VARIABLE, str(tmp_path))
    (left := tmp_path / f"gauge_livesum_{2**30}.db").touch()
    metrics.exposition()
    assert not left.exists()


@pytest.mark.parametrize(
    "address", [LIGHT, LIGHT.replace("/api/v1", "").replace("tables", "table")], ids=["rest", "page"]
)
def test_a_crash_is_logged_by_its_place_without_address_query_or_figure(client, caplog, monkeypatch, address):
    figure = str(figures(client)[0]["estimate"])
    address += "&version=1"  # not a repeat, which would be sent as it was

    def crash(*arguments):
        raise ValueError(f"bmi is {figure}")

    monkeypatch.setattr("app.service.answers.answer_table", crash)
    with caplog.at_level(logging.INFO, "halfsample"):
        reply = TestClient(client.app, client=("192.0.2.77", 1)).get(address)
    lines = [JsonLines().format(record) for record in caplog.records]
    failure, request = map(json.loads, lines)
    assert (reply.status_code, request["status"], failure["error"]) == (500, 500, "ValueError")
    assert "test_monitoring.py:" in failure["at"][-1]
    assert [word for word in ("192.0.2.77", "bmi", figure) if word in " ".join([*lines, reply.text])] == []
