import pytest
from fastapi.testclient import TestClient

from app.web import create_app
from tests.support.homes import install


@pytest.fixture
def catalog(request):
    """The address of an empty one, of the kind that the test names; SQLite by default."""
    on_postgresql = getattr(request, "param", None) == "postgresql"
    return request.getfixturevalue("postgres").new_database() if on_postgresql else None


@pytest.fixture
def installation(tmp_path, catalog):
    opened = install(tmp_path / "home", database_url=catalog)
    yield opened
    opened.catalog.dispose()


@pytest.fixture
def client(installation):
    return TestClient(create_app(installation))
