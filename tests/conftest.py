import os
import shutil

import pytest
from fastapi.testclient import TestClient

from app.web import create_app
from tests.support.catalogs import scratch_postgres
from tests.support.homes import demo_home, install


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("HALFSAMPLE_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def demo_original(tmp_path_factory):
    return demo_home(tmp_path_factory.mktemp("demo") / "home")


@pytest.fixture(scope="session")
def postgres():
    with scratch_postgres() as cluster:
        yield cluster


@pytest.fixture
def home(demo_original, tmp_path):
    """A test's own copy of a home in which the demonstration survey is published."""
    return shutil.copytree(demo_original, tmp_path / "home")


@pytest.fixture
def installation(home):
    opened = install(home)
    yield opened
    opened.catalog.dispose()


@pytest.fixture
def client(installation):
    return TestClient(create_app(installation))
