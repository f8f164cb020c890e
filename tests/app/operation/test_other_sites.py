"""What pages on other sites may do with ours."""

from urllib.robotparser import RobotFileParser

import pytest
from sqlalchemy import update

from app.catalog.tables import PolicyVersion
from app.settings import read_settings
from engine.errors import InputError
from tests.support.asking import LIGHT, installation_of
from tests.support.console import enact
from tests.support.routes import for_staff, routes

NEWS = "https://news.example"


def policy(reply):
    return dict(part.split(" ", 1) for part in reply.headers["content-security-policy"].split("; "))


@pytest.mark.parametrize("prefix", ["", "/surveys"])
def test_only_public_embed_views_can_be_framed_and_only_public_pages_run_scripts(site, prefix):
    client = site(embed_origins=f"{NEWS}, http://localhost:3000", path_prefix=prefix)
    embed = "/datasets/demo/table/embed"
    assert policy(client.get(prefix + embed))["frame-ancestors"] == f"{NEWS} http://localhost:3000"
    assert policy(site().get(embed))["frame-ancestors"] == "'none'"
    for path in ("/", "/help?next=/embed", f"{embed}/more", "/staff/embed", "/staff/sign-in", "/api/v1/staff/embed"):
        found = policy(client.get(prefix + path))
        assert found["frame-ancestors"] == "'none'"
        assert found.get("script-src") == found.get("connect-src") == (None if "staff" in path else "'self'")


@pytest.mark.parametrize("name", ["HALFSAMPLE_EMBED_ORIGINS", "HALFSAMPLE_CORS_ORIGINS"])
@pytest.mark.parametrize(
    "text", ["https://*.example", "news.example", f"{NEWS}/page", f"{NEWS};script-src", f"{NEWS}:70000", "null"]
)
def test_what_is_not_an_origin_is_refused(monkeypatch, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(InputError, match=f"{name}: .* is not an origin"):
        read_settings()


def test_origins_are_read_as_a_browser_writes_them(monkeypatch):
    monkeypatch.setenv("HALFSAMPLE_EMBED_ORIGINS", "HTTPS://News.Example:443/,http://a.example:443")
    assert read_settings().embed_origins == (NEWS, "http://a.example:443")


def readable(client, address, origin=NEWS):
    """Whether a browser would let the script read it. The preflight and the answer, first or repeated, must agree."""
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "content-type"}
    replies = [client.options(address, headers={"Origin": origin, **asking})]
    replies += [client.get(address, headers={"Origin": origin, "Cookie": "a=b"}) for _ in range(2)]
    assert not any("access-control-allow-credentials" in reply.headers for reply in replies)
    (verdict,) = {reply.headers.get("access-control-allow-origin") in ("*", origin) for reply in replies}
    return verdict


@pytest.mark.parametrize("prefix", ["", "/surveys"])
def test_scripts_read_public_use_data_but_confidential_only_if_listed(site, prefix):
    client, address = site(cors_origins=NEWS, path_prefix=prefix), prefix + LIGHT
    for profile in ("suppress", "public-use", "perturb"):
        enact(installation_of(client), profile=profile)
        assert readable(client, address)
        assert readable(client, address, "https://other.example") == (profile == "public-use")
    assert "access-control-allow-origin" not in (plain := client.get(address)).headers
    assert plain.headers["vary"] == "Origin"


def test_scripts_read_masked_data(site, installation):
    with installation.catalog.begin() as connection:  # a refusal is as readable as an answer
        connection.execute(update(PolicyVersion).values(rules={"profile": "masked"}))
    assert readable(site(), LIGHT)


def test_scripts_read_the_list_and_errors_but_never_pages_or_staff_routes(site):
    assert not readable(site(), LIGHT)
    for address in ("/api/v1/datasets", "/api/v1/datasets/absent", "/openapi.json"):
        assert readable(site(), address)
    client = site(cors_origins="*", rate_limit="1/minute")
    assert readable(client, LIGHT)
    limited = client.get(LIGHT, headers={"Origin": NEWS})
    assert limited.status_code == 429 and "Retry-After" in limited.headers["access-control-expose-headers"]
    for path in ("/", "/metrics", *{path for _, path in routes(client.app) if for_staff(path)}):
        assert not readable(client, path)


@pytest.mark.parametrize("prefix", ["", "/surveys"])
def test_crawlers_may_read_codebooks_but_no_results(site, prefix):
    client, rules = site(path_prefix=prefix), RobotFileParser()
    text = client.get("/robots.txt").text
    assert client.get(f"{prefix}/robots.txt").text == text
    rules.parse(text.splitlines())
    assert all(rules.can_fetch("crawler", prefix + path) for path in ("/", "/help", "/datasets/demo"))
    for path in (LIGHT, "/staff", "/datasets/demo/table?by=sex", "/datasets/demo/model/build"):
        assert not rules.can_fetch("crawler", prefix + path)
