import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from app.demo import write_series
from tests.support.homes import install, publish, serving
from tests.support.surveys import SHARED, need, write_csv

RECS = "acceptance/manifests/recs2015.toml"


def write_states(folder):
    """Confidential, and with some states small, so that a page has its full share of notes and suggestions."""
    rng = np.random.default_rng(51)
    state = np.repeat(np.arange(51), [40] * 3 + [300] * 48)
    answers = {"state": state, "diabetes": 1 * (rng.random(len(state)) < 0.1 + state / 400)}
    answers["sex"] = rng.integers(2, size=len(state))
    write_csv(folder / "states.csv", answers | {"h": state, "psu": np.arange(len(state)) % 10, "w": 100 + 0 * state})
    (folder / "states.toml").write_text("""
        id = "states"
        title = "States"
        universe = "Adults"
        file = "states.csv"
        design = { method = "taylor", weight = "w", stratum = "h", psu = "psu" }
        policy = { profile = "suppress", forbidden = [["state", "sex"]] }
        [variables]
        state = { label = "State" }
        sex = { label = "Sex" }
        diabetes = { label = "Diabetes", categories = { 0 = "No", 1 = "Yes" } }
    """)
    return folder / "states.toml"


@pytest.fixture(scope="session")
def public_site(demo_original, tmp_path_factory):
    """The address of one server for the public's journeys, none of which changes it."""
    folder = tmp_path_factory.mktemp("site")
    installation = install(shutil.copytree(demo_original, folder / "home"))
    for manifest in (write_series(folder), write_states(folder), SHARED / RECS):
        if manifest.exists():
            publish(installation, manifest)
    installation.catalog.dispose()
    with serving(folder / "home") as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium, "Chromium is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--no-proxy-server"])
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """The site must work without JavaScript, so that is how it is tested."""
    context = browser.new_context(java_script_enabled=False)
    yield context.new_page()
    context.close()
