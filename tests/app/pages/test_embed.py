"""The view that other sites may frame."""

from fastapi.testclient import TestClient

from app.web import create_app
from tests.support import charts
from tests.support.console import enact, logged
from tests.support.homes import install
from tests.support.markup import link, parse, rows, text

PAGE, EMBED = "/datasets/demo/table", "/datasets/demo/table/embed"
QUERY = "statistic=mean&measure=bmi&by=region&by=language"


def test_it_has_the_pages_chart_or_table_and_notes_and_no_controls(site):
    page, chart = (site.get(f"{path}?{QUERY}").text for path in (PAGE, EMBED))
    table = site.get(f"{EMBED}?{QUERY}&chart=table").text
    assert charts.marks(chart).keys() == charts.marks(page).keys() != set() and not rows(chart)
    assert rows(table) == rows(page) != [] and not charts.marks(table)
    answer = site.get(f"/api/v1/datasets/demo/tables?{QUERY}").json()
    for view in (chart, table):
        tree = parse(view)
        assert all(words in text(tree) for words in (answer["title"], "Source: ", *answer["notes"]))
        assert not {"form", "nav", "header", "footer"} & {element.tag for element in tree.iter()}
        assert rows(site.get(link(view, "Explore these figures")).text) == rows(page)


def test_a_single_figure_is_shown_as_a_table(site):
    assert len(rows(site.get(f"{EMBED}?statistic=count").text)) == 1


def test_each_view_is_logged_and_counted_and_a_refusal_fits_the_frame(client, installation):
    enact(installation, query_budget=1, forbidden=[["sex", "area"]])
    replies = [client.get(f"{EMBED}?{query}") for query in ("statistic=count&by=sex,area", "by=", QUERY, QUERY)]
    assert [reply.status_code for reply in replies] == [403, 422, 200, 429]
    assert [entry.kind for entry in logged(installation)][-3:] == ["refusal", "query", "refusal"]
    assert all("<nav" not in reply.text and '<base target="_blank">' in reply.text for reply in replies)
    assert link(replies[3].text, "Go to") == f"{PAGE}?{QUERY}"


def test_the_snippet_is_offered_where_a_site_may_frame_it(client, home):
    assert "iframe" not in client.get(f"{PAGE}?{QUERY}").text
    settings = {"embed_origins": "https://news.example", "public_origin": "https://data.example", "path_prefix": "/s"}
    branded = TestClient(create_app(install(home, **settings)))
    page = branded.get(f"/s{PAGE}?{QUERY}&chart=table" + '&merge={"region":{"\\"><b>":["1","2"]}}').text
    frame = parse(text(parse(page).find(".//section[@id='take-away']//pre")))
    assert frame.get("src").startswith(f"https://data.example/s{EMBED}?") and frame.get("title").startswith("Mean")
    assert rows(branded.get(frame.get("src")).text) == rows(page)
