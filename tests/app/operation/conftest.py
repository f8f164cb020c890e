import time

import pytest
from fastapi.testclient import TestClient

from app.web import create_app
from tests.support.homes import install


@pytest.fixture(autouse=True)
def _one_window(monkeypatch):
    """Otherwise a counter would now and then start afresh in the middle of a test."""
    end = int(time.time()) + 3600
    monkeypatch.setattr("app.catalog.counters._window_end", lambda rate: end)


@pytest.fixture
def site(home):
    """Opens a client of a fresh server on the test's home, given settings."""
    opened = []

    def open_site(**settings):
        opened.append(install(**{"home": home, **settings}))
        return TestClient(create_app(opened[-1]))

    yield open_site
    for installation in opened:
        installation.catalog.dispose()
