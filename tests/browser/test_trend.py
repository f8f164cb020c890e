"""A reader gets age-adjusted adult obesity from 2007 to 2020 by sex, with its trend, and types no address."""

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.test_accessibility import AXE, VIOLATIONS
from tests.support.homes import install, publish, serving
from tests.support.surveys import shared

STANDARD = """
[standard_populations.us2000]
label = "the 2000 US standard population"
variable = "age_group"
population = { "..40" = 0.3966, "40..60" = 0.3718, "60.." = 0.2316 }
"""


def adjusted_obesity(people, bodies, weight):
    """For men and women, straight from the files."""
    people, bodies = (pd.read_sas(shared(f"data/nhanes/{name}.xpt")) for name in (people, bodies))
    adults = people.merge(bodies, on="SEQN").query("RIDAGEYR >= 20 and RIDEXPRG != 1").dropna(subset="BMXBMI")
    groups = adults.groupby(["RIAGENDR", np.digitize(adults.RIDAGEYR, [40, 60])])
    rates = [100 * np.average(group.BMXBMI >= 30, weights=group[weight]) for _, group in groups]
    return np.reshape(rates, (2, 3)) @ [0.3966, 0.3718, 0.2316]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    manifest, folder = shared("acceptance/manifests/nhanes-series.toml"), tmp_path_factory.mktemp("series")
    copy = manifest.read_text().replace("../..", str(manifest.parents[2])).replace("nhanes-series", "named")
    (folder / "named.toml").write_text(copy.replace("NHANES 2007-2020", "With a standard") + STANDARD)
    installation = install(folder / "home")
    for each in (manifest, folder / "named.toml"):
        publish(installation, each)
    installation.catalog.dispose()
    with serving(folder / "home") as served:
        yield served


def go(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.click()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url


def choose_obesity(page, address, dataset, adjustment):
    page.set_viewport_size({"width": 360, "height": 720})
    page.goto(address)
    go(page, dataset, "link")
    go(page, "Make a table", "link")
    page.get_by_label("What to estimate").select_option(label="Obesity")
    page.get_by_label("Rows", exact=True).select_option(label="Sex")
    page.get_by_label("Side by side, with the trend").check()
    page.get_by_label("Adjust for").select_option(label=adjustment)


def answer(page, address):
    link = page.get_by_role("link", name="JSON", exact=True).get_attribute("href")
    return httpx.get(address + link, trust_env=False).json()


def check_standard_figures(page, address):
    found = {tuple(cell["key"].values()): cell["estimate"] for cell in answer(page, address)["cells"]}
    ends = {"2007-2008": ("DEMO_E", "BMX_E", "WTMEC2YR"), "2017-2020": ("P_DEMO", "P_BMX", "WTMECPRP")}
    for period, source in ends.items():
        assert [found[period, sex, "1"] for sex in "12"] == pytest.approx(adjusted_obesity(*source))
    expect(page.get_by_role("heading", level=1)).to_contain_text("standardized for age, 2007-2008 to 2017-2020")
    for sex in ("Men", "Women"):
        expect(page.locator("#trend").get_by_role("row", name=sex).first).to_contain_text("Rose by 0.")


def test_with_no_named_standard_a_reader_takes_the_latest_make_up_or_types_shares(page, address):
    choose_obesity(page, address, "NHANES 2007-2020", "Age")
    expect(page.get_by_label("The make-up of the latest period")).to_be_checked()
    go(page, "Show the table")
    assert sum(answer(page, address)["query"]["standardize"]["population"].values()) == pytest.approx(100, abs=0.02)
    expect(page.locator("#trend")).to_contain_text("points a year")
    for box, share in zip(page.locator("[name^='share.']").all(), ("0.3966", "0.3718", "0.2316"), strict=True):
        box.fill(share)
    go(page, "Show the table")
    check_standard_figures(page, address)


def test_a_reader_chooses_the_owners_standard(page, browser, address):
    choose_obesity(page, address, "With a standard", "Age, to the 2000 US standard population")
    go(page, "Show the table")
    check_standard_figures(page, address)
    expect(page.get_by_text("that of the 2000 US standard population")).to_be_visible()
    context = browser.new_context(bypass_csp=True)
    scripted = context.new_page()
    for url in (page.url, f"{address}/datasets/named", page.url.replace("0.3966", "0.4")):
        scripted.goto(url)
        scripted.evaluate(AXE)
        assert scripted.evaluate(VIOLATIONS) == []
    context.close()
