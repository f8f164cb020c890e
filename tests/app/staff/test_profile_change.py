import pytest

from app.demo import write_demo
from tests.support.console import enact, signed_in
from tests.support.homes import publish
from tests.support.markup import parse

POLICIES = "/datasets/demo/policies"


@pytest.fixture
def masked_records(installation, tmp_path):
    manifest = write_demo(tmp_path, per_psu=20)
    manifest.write_text(manifest.read_text() + "\n[masking]\ndone_by_owner = true\n")
    publish(installation, manifest)
    enact(installation, rounding=False)


def saved(browser, path, changes):
    """Send the form as a browser would."""
    fields = {}
    for control in parse(browser.get(path).text).iterfind(".//main//input"):
        if control.get("type") not in ("checkbox", "radio") or "checked" in control.attrib:
            fields.setdefault(control.get("name"), []).append(control.get("value"))
    return browser.post(path, data=fields | changes)


def rounding_and_variables(reply):
    return reply.json()["rules"]["rounding"], reply.json()["rules"]["max_variables"]


def test_a_rest_draft_gets_the_defaults_of_masked_only_as_it_switches(rest, masked_records):
    author = rest["reviewer1"]

    def draft(**rules):
        return author.post(POLICIES, json={"rules": rules})

    assert rounding_and_variables(draft(min_n=20)) == (False, 4)
    assert rounding_and_variables(draft(profile="masked")) == (True, 8)
    own = draft(profile="masked", max_variables=5)
    assert rounding_and_variables(own) == (True, 5)
    again = author.patch(f"{POLICIES}/{own.json()['number']}", json={"rules": {"profile": "masked"}})
    assert rounding_and_variables(again) == (True, 5)
    assert draft(profile=["masked"]).status_code == 422


def test_leaving_masked_needs_fewer_variables(app, rest, installation, masked_records):
    enact(installation, profile="masked")
    refused = rest["reviewer1"].post(POLICIES, json={"rules": {"profile": "suppress"}})
    assert refused.status_code == 422 and "8 under masked, and suppress allows up to 6" in refused.text
    page = saved(signed_in(app, "reviewer1"), "/staff/datasets/demo/draft", {"rule.profile": "suppress"})
    assert page.status_code == 422 and "Most variables in a query: This can be up to 6" in page.text


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (True, 4)),
        ({"rule.profile": "masked"}, (True, 8)),
        ({"rule.profile": "masked", "rule.max_variables": "5", "rule.rounding": []}, (False, 5)),
    ],
)
def test_the_form_starts_rounded_and_keeps_what_was_changed(app, rest, masked_records, changes, expected):
    reply = saved(signed_in(app, "reviewer1"), "/staff/datasets/demo/draft", changes)
    draft = rest["reviewer1"].get(reply.headers["location"].removeprefix("/staff"))
    assert rounding_and_variables(draft) == expected
