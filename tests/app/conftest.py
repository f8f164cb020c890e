import shutil

import pytest
from fastapi.testclient import TestClient

from app.web import create_app
from tests.support.homes import install


@pytest.fixture(scope="module")
def site(demo_original, tmp_path_factory):
    """One client of the demonstration survey, for tests that change nothing."""
    installation = install(shutil.copytree(demo_original, tmp_path_factory.mktemp("site") / "home"))
    yield TestClient(create_app(installation))
    installation.catalog.dispose()
