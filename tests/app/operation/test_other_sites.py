"""What pages on other sites may do with ours."""

import pytest

from app.settings import read_settings
from engine.errors import InputError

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
@pytest.mark.parametrize("text", ["*", "news.example", f"{NEWS}/page", f"{NEWS};script-src", f"{NEWS}:70000", "null"])
def test_what_is_not_an_origin_is_refused(monkeypatch, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(InputError, match=f"{name}: .* is not an origin"):
        read_settings()


def test_origins_are_read_as_a_browser_writes_them(monkeypatch):
    monkeypatch.setenv("HALFSAMPLE_EMBED_ORIGINS", "HTTPS://News.Example:443/,http://a.example:443")
    assert read_settings().embed_origins == (NEWS, "http://a.example:443")
