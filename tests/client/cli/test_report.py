"""The report, in a real browser."""

import json
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

HOSTILE = "<img src=x onerror=document.title='run'><script>.png"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def report(command, examples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    images = shutil.copytree(examples, folder / "in<")
    (images / "script>").mkdir()  # the path then holds "</script>"
    shutil.copy(examples / "clean.png", images / "script>" / HOSTILE)
    (images / "cut.png").write_bytes((examples / "clean.png").read_bytes()[:5000])
    assert command("iqa-client", "report", "in<", "-o", "report.html", cwd=folder).returncode == 3
    return folder / "report.html"


@pytest.fixture
def page(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        page, problems = browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
        yield page
        browser.close()
    assert not problems


def scores(page):
    return [float(text) for text in page.locator("#gallery .score").all_inner_texts() if text]


def names(page):
    return page.locator("#gallery .name").all_inner_texts()


def test_gallery_sorts_filters_and_keeps_names_as_text(report, page):
    page.goto(report.as_uri())
    assert names(page)[0] == "in</cut.png"
    assert f"in</script>/{HOSTILE}" in names(page)
    assert page.title() == "Image quality report"
    worst_first = scores(page)
    assert len(worst_first) == 7
    assert worst_first == sorted(worst_first)
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 7

    page.select_option("#order", "best")
    assert scores(page) == worst_first[::-1]
    page.click("#diagnoses button:has-text('noise')")
    assert names(page) == ["in</noisy.png"]
    page.select_option("#label", "")
    page.fill("#search", "DARK")
    assert names(page) == ["in</dark.png"]
    assert page.locator("#gallery canvas").is_visible()
    page.uncheck("#maps")
    assert not page.locator("#gallery canvas").is_visible()


def test_ten_thousand_images_are_shown_a_page_at_a_time(report, page, tmp_path):
    before, cards, after = re.split(r'(?s)(?<=id="cards">)(.*?)(?=</script>)', report.read_text())
    card = next(card for card in json.loads(cards) if card["score"])
    many = [card | {"name": f"{n}.png", "score": n / 100} for n in range(10_000)]
    (tmp_path / "large.html").write_text(before + json.dumps(many) + after)
    page.goto((tmp_path / "large.html").as_uri())
    page.click("#next")
    assert names(page) == [f"{n}.png" for n in range(120, 240)]
    page.click("#histogram button >> nth=19")
    assert page.inner_text("#shown").endswith("of 500")
