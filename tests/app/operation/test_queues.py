import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from fastapi.testclient import TestClient

from app.errors import TryLater
from app.operation.queues import Queue
from engine.release.gate import Gate
from tests.support.asking import HEAVY, LIGHT, installation_of, refused
from tests.support.console import logged

PATIENCE = 60  # seconds, which pass only if a test is failing


class Turnstile:
    """Stands in for a queue's slots, and tells when requests have come to it."""

    def __init__(self):
        self.arrived, self.opened = threading.Semaphore(0), threading.Event()

    def acquire(self, timeout):
        self.arrived.release()
        return self.opened.wait(PATIENCE)

    def release(self):
        pass


@contextmanager
def filled(client, queue, address):
    """Hold as many requests as the queue takes, and see each answered afterwards."""
    queue._slots = turnstile = Turnstile()
    with ThreadPoolExecutor(queue.capacity) as pool:
        try:
            replies = [pool.submit(client.get, address) for _ in range(queue.capacity)]
            assert all(turnstile.arrived.acquire(timeout=PATIENCE) for _ in replies)
            yield
        finally:
            turnstile.opened.set()
    assert {reply.result().status_code for reply in replies} == {200}
    assert queue.length == 0


def test_the_server_answers_while_its_queues_are_full(site):
    with site(metrics_token="token") as client:
        queues = installation_of(client).queues
        with filled(client, queues.heavy, HEAVY):
            refused(client.get(HEAVY), 503, "busy")
            page = client.get(HEAVY.replace("/api/v1", "").replace("models", "model"))
            assert page.status_code == 503 and page.headers["retry-after"]
            assert client.get(LIGHT).status_code == 200
            with filled(client, queues.light, f"{LIGHT}&by=sex"):
                refused(client.get(f"{LIGHT}&by=area"), 503, "busy")
                for address in ("/healthz", "/readyz", "/", "/api/v1/datasets/demo", LIGHT):  # the last is cached
                    assert client.get(address).status_code == 200
                metrics = client.get("/metrics", headers={"Authorization": "Bearer token"}).text
                assert f'halfsample_queries{{queue="heavy"}} {queues.heavy.capacity}.0' in metrics
        assert len(logged(installation_of(client), kind="query")) == queues.heavy.capacity + queues.light.capacity + 2


def test_beyond_the_most_requests_in_flight_only_health_is_answered(site, monkeypatch):
    monkeypatch.setattr("app.http.admission.MAX_IN_FLIGHT", 1)
    with site(heavy_queries=1, queue_length=0) as client, filled(client, installation_of(client).queues.heavy, HEAVY):
        refused(client.get(LIGHT), 503, "busy")
        assert [client.get(address).status_code for address in ("/", "/healthz", "/readyz")] == [503, 200, 503]


def test_one_client_cannot_take_every_place(site, monkeypatch):
    monkeypatch.setattr("app.http.admission.MAX_OF_ONE_CLIENT", 1)
    with site(heavy_queries=1, queue_length=0) as client, filled(client, installation_of(client).queues.heavy, HEAVY):
        refused(client.get(LIGHT), 429, "too many requests under way")
        assert TestClient(client.app, client=("192.0.2.1", 1)).get(LIGHT).status_code == 200
        assert client.get("/readyz").status_code == 200
    assert client.get(LIGHT).status_code == 200


def test_a_wait_for_a_turn_ends():
    queue = Queue("test", slots=1, waiting=1, seconds=0.01)
    with queue.turn(), pytest.raises(TryLater), queue.turn():
        pass
    assert queue.length == 0


def test_a_query_that_crashes_gives_its_turn_back(site, monkeypatch):
    client = site(heavy_queries=1, queue_length=0)
    with monkeypatch.context() as broken:
        broken.setattr(Gate, "model", lambda gate, query: 1 / 0)
        assert client.get(HEAVY).status_code == 500
    assert client.get(HEAVY).status_code == 200
