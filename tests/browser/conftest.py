import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.surveys import need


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
