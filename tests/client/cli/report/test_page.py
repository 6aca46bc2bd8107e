"""What the page shows, in Chromium."""

import base64
import io
import json
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from iqa_client._fingerprint import fingerprint_of

from .browsers import OFFLINE

HOSTILE = "<img src=x onerror=document.title='run'><script>.png"


@pytest.fixture(scope="module")
def report(command, examples, tmp_path_factory):
    """The examples, which are one scene; a copy with a hostile name; and a broken file."""
    folder = tmp_path_factory.mktemp("report")
    images = shutil.copytree(examples, folder / "in<")
    (images / "script>").mkdir()  # the path then holds "</script>"
    Image.open(examples / "clean.png").resize((320, 224)).save(images / "script>" / HOSTILE)
    (images / "cut.png").write_bytes((examples / "clean.png").read_bytes()[:5000])
    arguments = ["report", "in<", "-o", "report.html", "--model", "default@1"]
    assert command("iqa-client", *arguments, cwd=folder).returncode == 3
    shutil.rmtree(images)  # the page must stand alone
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
    yield page
    page.close()
    assert not problems


def scores(page):
    return [float(text) for text in page.locator("#gallery .score").all_inner_texts() if text]


def names(page, within="#gallery"):
    return page.locator(f"{within} .name").all_inner_texts()


def exported(page, which):
    with page.expect_download() as download:
        page.click(f"#export-{which}")
    return os.fsdecode(download.value.path().read_bytes()).splitlines()


def save(records, path):
    plain = {"width": 640, "height": 448, "score": 50, "model": "default@1", "findings": []}
    for record in records:
        if (image := path.parent / record["path"]).exists():
            record["fingerprint"] = fingerprint_of(str(image))
    path.write_text("".join(json.dumps(plain | record) + "\n" for record in records))
    return path


def test_gallery_sorts_filters_and_keeps_names_as_text(report, page):
    page.goto(report.as_uri())
    assert names(page)[0] == "in</cut.png"
    assert page.title() == "Image quality report"
    worst_first = scores(page)
    assert len(worst_first) == 7
    assert worst_first == sorted(worst_first)
    assert page.eval_on_selector_all(".photo", "all => all.filter(i => i.naturalWidth).length") == 7
    page.select_option("#order", "best")
    assert scores(page) == worst_first[::-1]

    small = [f"in</script>/{HOSTILE}"]
    for act, expected in [
        (lambda: page.click("#diagnoses button:has-text('noise')"), ["in</noisy.png"]),
        (lambda: page.select_option("#folder", "in</script>"), small),
        (lambda: page.fill("#largest", "400"), small),
        (lambda: page.fill("#search", "DARK"), ["in</dark.png"]),
    ]:
        page.click("text=Reset filters")
        expect(page.locator("#gallery figure")).to_have_count(8)
        act()
        assert names(page) == expected
    assert not page.locator("#gallery .map").is_visible()
    page.check("#maps")
    assert page.locator("#gallery .map").is_visible()


def test_a_picture_opens_with_its_findings_and_its_worst_place_at_full_size(report, page, examples):
    page.goto(report.as_uri())
    page.click("figure:has-text('smudged') .frame")
    expect(page.locator(".findings")).to_contain_text("blur, right")
    expect(page.locator(".loupe")).to_contain_text("100%, worst place")
    assert page.locator("#panes .boxes").is_visible()
    assert page.locator("#panes .photo").bounding_box()["width"] > 700

    address = page.eval_on_selector("#panes canvas", "canvas => canvas.toDataURL()")
    crop = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("L")
    left, top, width, height = page.evaluate("picturesOf(viewed).cropBox")
    smudged, clean = (
        np.asarray(Image.open(examples / name).convert("L"), float)
        for name in ("smudged.png", "clean.png")
    )
    inside = np.s_[top : top + height, left : left + width]
    hidden = (height - crop.height) // 2  # a low window shows the middle of it
    assert np.abs(smudged[inside][hidden : hidden + crop.height] - crop).mean() < 2
    assert np.abs(smudged - clean)[inside].sum() > 0.9 * np.abs(smudged - clean).sum()


def test_a_group_is_compared_marked_by_keyboard_and_exported(report, page):
    page.goto(report.as_uri())
    page.click("figure:has-text('blurred') .group")
    assert names(page, "#panes")[0] == "in</clean.png"
    assert "in</blurred.png" in names(page, "#panes")
    page.click("#panes figure >> nth=0 >> .name")
    for key in ("b", "Escape"):
        page.keyboard.press(key)
    page.select_option("#subset", "runner-up")
    runners_up = names(page)
    assert f"in</script>/{HOSTILE}" in runners_up

    page.reload()
    assert exported(page, "keep") == ["in</clean.png"]
    assert sorted(exported(page, "reject")) == sorted(runners_up)


def test_saved_results_are_shown_as_saved_and_twins_are_marked_together(
    iqa, page, examples, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    odd = os.fsdecode(b"caf\xe9 #1.png")
    shutil.copy(examples / "clean.png", tmp_path / odd)
    blur = {"label": "blur", "box": [500, 300, 100, 100], "area": 0.03, "score": 5}
    records = [
        {"path": odd, "score": 10, "findings": [blur]},
        {"path": "a.nef", "score": 20},
        {"path": "stack.tif", "index": {"Z": 0}, "score": 30},
        {"path": "stack.tif", "index": {"Z": 1}, "score": 40},
        {"path": "a.jpg", "score": 50},
    ]
    saved = save(records, tmp_path / "saved.jsonl")
    done = iqa("report", saved, "-o", tmp_path / "r.html", "--picture-size", 100)
    assert done.returncode == 0
    assert re.search(r"not found.*and so for 2 more", done.stderr)
    page.goto((tmp_path / "r.html").as_uri())
    assert scores(page) == [10, 20, 30, 40, 50]

    page.keyboard.press("Enter")  # the page's own copy is small, so the file beside it is shown
    expect(page.locator("#panes .photo")).to_have_js_property("naturalWidth", 640)
    for key in ("x", "Escape", "x", "x", "k", "z"):
        page.keyboard.press(key)
    assert exported(page, "reject") == [odd, "a.nef", "a.jpg"]
    assert page.locator("#export-keep").is_disabled()

    shutil.copy(examples / "dark.png", odd)
    iqa("report", save([{"path": odd, "score": 77}], saved), "-o", tmp_path / "r.html")
    page.reload()  # another photo of that name has no mark
    assert scores(page) == [77]
    assert page.locator("#export-reject").is_disabled()

    assert iqa("report", saved, "-o", saved).returncode == 2
    assert iqa("report", saved, "-o", tmp_path / odd).returncode == 2


def test_many_images_are_shown_a_page_at_a_time_with_their_own_pictures(
    iqa, page, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Image.new("RGB", (64, 48), "red").save(tmp_path / "130.png")
    many = [{"path": f"{n}.png", "score": n / 10, "width": 64, "height": 48} for n in range(1000)]
    iqa("report", save(many[::-1], tmp_path / "many.jsonl"), "-o", tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    page.click("#next")
    assert names(page) == [f"{n}.png" for n in range(120, 240)]
    assert names(page, "figure:has(.photo)") == ["130.png"]
    page.click("#histogram button >> nth=19")
    assert page.inner_text("#shown").endswith("of 50")
    page.click("#reject-all")
    assert page.inner_text("#export-reject") == "reject.txt (50)"
