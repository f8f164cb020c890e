"""Searching, collecting and embedding, as a visitor does them."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import openpyxl
from playwright.sync_api import expect

from tests.support.homes import serving


@contextmanager
def another_site(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_tables_are_found_collected_and_embedded_without_script(page, home, tmp_path):
    news = tmp_path / "news"
    news.mkdir()
    with (
        another_site(news) as allowed,
        another_site(news) as other,
        serving(home, embed_origins=allowed, path_prefix="/surveys") as address,
    ):
        for name in ("diabetes", "smoking", "bmi"):
            page.goto(f"{address}/surveys/")
            page.get_by_role("searchbox").fill(name)
            page.keyboard.press("Enter")
            page.locator(".found li", has=page.locator("code", has_text=name)).get_by_role("link").click()
            page.get_by_role("button", name="Add to your collection").click()
            expect(page.get_by_role("status")).to_contain_text("is in your collection")
        page.get_by_role("button", name="Remove table 2").click()
        with page.expect_download() as download:
            page.get_by_role("link", name="Download 2 tables").click()
        download.value.save_as(tmp_path / "tables.xlsx")
        book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
        assert "diabetes" in book["Table 1"]["A1"].value and "body mass" in book["Table 2"]["A1"].value

        whole = f"{address}/surveys/datasets/demo/table?statistic=mean&measure=bmi&by=region"
        page.goto(whole)
        page.get_by_text("Embed this chart").click()
        snippet = page.locator("#take-away pre").inner_text()
        (news / "index.html").write_text(f'{snippet}<iframe src="{whole}"></iframe>', encoding="utf-8")
        for origin, shown in ((allowed, [1, 0]), (other, [0, 0])):
            with page.expect_response(lambda response: "/table/embed" in response.url):
                page.goto(origin)
            frames = [page.locator("iframe").nth(place).content_frame for place in (0, 1)]
            for frame, charts in zip(frames, shown, strict=True):
                expect(frame.locator("figure.chart")).to_have_count(charts)
            if origin == allowed:
                with page.context.expect_page() as opened:
                    frames[0].get_by_role("link", name="Explore these figures").click()
                expect(opened.value.get_by_role("heading", name="Change the table")).to_be_visible()
