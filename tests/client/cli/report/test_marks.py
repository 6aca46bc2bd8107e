"""Marks and keys, in Chromium and in Firefox."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from iqa_client import Result
from iqa_client._cli.saved import seal_groups
from iqa_client._fingerprint import fingerprint_of
from iqa_client._xmp.packet import Packet

from . import browsers
from .browsers import wait_until

FILES = Path(__file__).with_name("files")
STORED = Path(__file__).parents[3] / "stored" / "format-2"
KEEP, REJECT = "[data-mark=keep]", "[data-mark=reject]"


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request, program, tmp_path_factory):
    with getattr(browsers, request.param)(program, tmp_path_factory.mktemp("downloads")) as new_tab:
        yield new_tab


@pytest.fixture
def new_tab(browser):
    tabs = []
    yield lambda path: tabs.append(browser()) or tabs[-1].open(path)
    for tab in tabs:
        failure = tab.js("window.failure ?? null")
        tab.close()
        assert not failure


@pytest.fixture
def report(in_process, tmp_path):
    """Of 24 photos, worst first by name. 00 to 02 are a group, and 10 to 17 another."""
    (tmp_path / "photos").mkdir()
    results, random = [], np.random.default_rng(0)
    for number in range(24):
        path = f"photos/{number:02}.png"
        Image.fromarray(random.integers(255, size=(3, 4, 3), dtype="u1")).resize(
            (640, 480), 0
        ).save(path)
        group = 1 if number < 3 else 2 if 10 <= number < 18 else None
        fields = {"group": group, "best": not group or number in (2, 17), "model": "m@1"}
        fields |= {"width": 640, "height": 480, "fingerprint": fingerprint_of(path)}
        results.append(Result(path=path, score=10.0 + number, **fields))
    lines = (json.dumps(result.to_dict()) + "\n" for result in seal_groups(results))
    (tmp_path / "shoot.jsonl").write_text("".join(lines))
    assert in_process("report", "shoot.jsonl", "-o", "r.html").returncode == 0
    return tmp_path / "r.html"


def card(number):
    return f"#gallery figure:nth-child({number + 1})"


def marks(tab):
    """Each marked photo's stem, and K or X."""
    pairs = tab.js("cards.filter(markOf).map((card) => [card.name, markOf(card)])")
    return " ".join(sorted(Path(name).stem + ("K" if m == "keep" else "X") for name, m in pairs))


def test_tabs_share_marks_and_undo_only_their_own(report, new_tab):
    first, second = new_tab(report), new_tab(report)
    first.press("k", "k")
    second.click(f"{card(1)} {REJECT}")
    second.click(f"{card(2)} {REJECT}")
    wait_until(lambda: first.texts("#export-reject") == ["reject.txt (2)"])
    first.press("z")
    assert marks(first.open(report)) == marks(second.open(report)) == "00K 01X 02X"


def test_marks_outlast_a_rewrite_but_not_another_photo(report, new_tab, in_process, monkeypatch):
    tab = new_tab(report)
    tab.press("k", "x", "x")
    monkeypatch.chdir("photos")
    shutil.copy("01.png", "copy.png")
    shutil.copy("03.png", "02.png")
    names = ["00.png", "01.png", "02.png", "copy.png"]
    in_process("report", *names, "-o", report, "--no-groups", "--model", "fast")
    assert marks(tab.open(report)) == "00K 01X"


def test_bulk_marks_go_by_what_the_controls_show(report, new_tab):
    tab = new_tab(report)
    tab.select("subset", "unmarked")
    tab.press("k", "k")
    tab.click("#reject-all")
    assert marks(tab) == " ".join(["00K", "01K", *(f"{n:02}X" for n in range(2, 24))])
    tab.click("#undo")

    tab.select("subset", "runner-up")
    tab.navigate(report.with_name("photos").joinpath("00.png").as_uri())
    tab.back()
    expected = {"": 24, "runner-up": 9}[tab.js("byId('subset').value")]
    assert len(tab.texts("#gallery .name")) == expected

    tab.js("byId('subset').value = 'keep'")  # as a browser restores a form, without an event
    tab.click("#reject-all")
    assert marks(tab) == "00K 01K"
    assert len(tab.texts("#gallery .name")) == 2


def test_marking_in_a_comparison_stays_in_the_group(report, new_tab):
    tab = new_tab(report)
    assert tab.texts("#gallery .group")[1:3] == ["Group 1: runner-up", "Group 1: ★ best"]
    tab.press("ArrowRight", "ArrowRight", "c", "k", *"xxxxx")
    assert marks(tab) == "00X 01X 02K"
    assert tab.texts("#title") == ["Group 1: 3 pictures"]


def test_the_next_group_opens_on_its_best(report, new_tab):
    tab = new_tab(report)
    tab.js("byId('subset').value = 'runner-up', applyFilters()")
    tab.press("c", "ArrowRight")
    assert tab.texts("#title")[0].startswith("Group 2")
    assert tab.texts("#panes .current .name") == ["photos/17.png"]


def test_a_report_without_maps_does_not_offer_them(report, new_tab):
    tab = new_tab(report)
    assert (tab.is_in_sight("#boxes"), tab.is_in_sight("#maps")) == (True, False)


def test_keys_mark_only_what_is_in_sight(report, new_tab):
    tab = new_tab(report)
    tab.js("scrollTo(0, document.body.scrollHeight)")
    tab.press("x")
    assert marks(tab) == ""
    assert tab.is_in_sight("#gallery .current .frame")
    [name] = tab.texts("#gallery .current .name")
    tab.press("x")
    assert marks(tab) == f"{Path(name).stem}X"

    tab.press("z")
    tab.js("byId('search').value = '17', applyFilters()")
    tab.press("b")  # the rest of its group is hidden, so it is shown first
    assert (marks(tab), len(tab.texts("#strip figure"))) == ("", 8)
    tab.press("b")
    assert marks(tab) == "10X 11X 12X 13X 14X 15X 16X 17K"


def test_a_control_that_was_clicked_leaves_the_keys_to_the_cards(report, new_tab):
    tab = new_tab(report)
    for key in ("k", "ArrowRight", "r"):
        tab.select("subset", "")
        tab.press(*["ArrowRight"] * (key == "r"), key)
        assert tab.js("byId('subset').value") == ""
    assert marks(tab) == "00K 01X"
    tab.click(f"{card(3)} {KEEP}", count=2)
    tab.press("Enter")
    assert (marks(tab), tab.texts("#panes .name")) == ("00K 01X 03K", ["photos/03.png"])
    tab.press("Tab")
    tab.js(f"document.querySelector('#panes {KEEP}').focus()")
    tab.press("Enter")
    assert marks(tab) == "00K 01X 03K"


def test_the_viewers_buttons_show_and_a_double_click_misses_them(report, new_tab):
    tab = new_tab(report)
    for opener in (f"{card(10)} .group", f"{card(4)} .frame"):
        tab.click(opener)
        wait_until(lambda: all(tab.texts("#panes small")))
        for button in (f"#panes .current {KEEP}", f"#panes .current {REJECT}", "#close"):
            assert tab.is_in_sight(button)
        x, y = tab.centre(f"#panes {REJECT}")
        tab.press("Escape")
    wait_until(lambda: not tab.texts("#panes figure"))
    tab.js(f"scrollBy(0, {tab.centre(f'{card(9)} .frame')[1] - y})")
    tab.click_at(x, y, count=2)
    assert (tab.texts("#panes .name"), marks(tab)) == (["photos/09.png"], "")


def test_exported_marks_reach_sidecars_and_other_browsers(report, new_tab, in_process, monkeypatch):
    def flag(number):
        return Packet.read(report.parent / f"photos/{number:02}.png.xmp").text("xmpDM:pick")

    tab, export = new_tab(report), report.with_name("marks.json")
    tab.press("k", "x", "x")
    export.write_bytes(tab.download("#export-marks"))
    other_shoot = shutil.copytree("photos", "friday/photos")
    shutil.copy("photos/03.png", "photos/02.png")
    shutil.copy("photos/03.png", "friday/photos/02.png")
    monkeypatch.chdir("friday")
    done = in_process("marks", export)
    assert (done.returncode, flag(0), flag(1)) == (3, "1", "-1")
    assert "photos/02.png: is not found, or is not the file that was marked" in done.stderr
    assert len(list(report.parent.rglob("*.xmp"))) == 2
    assert not list(report.parent.joinpath(other_shoot).glob("*.xmp"))

    tab.js("localStorage.clear()")
    tab.open(report).upload("#marks-file", export)
    wait_until(lambda: "holds marks for 3 images" in tab.texts(".status")[0])
    assert marks(tab) == "00K 01X 02X"
    tab.press("u")
    export.write_bytes(tab.download("#export-marks"))
    in_process("marks", export)
    assert (flag(0), flag(1)) == (None, "-1")


def test_marks_of_0_2_0_open_in_a_new_report_and_reach_sidecars(
    new_tab, in_process, tmp_path, monkeypatch
):
    def identity(folder):
        names = json.dumps([f"{folder}/shoot.html", str(folder)])
        return hashlib.sha256(names.encode()).hexdigest()[:16]

    (photos := tmp_path / "photos").mkdir()
    for image in (STORED / "sharp.jpg", STORED / "blurred.jpg", FILES / "scan.tif"):
        shutil.copy(image, photos)
    page, report = (FILES / "report-0.2.0.html").read_text("utf-8"), tmp_path / "shoot.html"
    assert identity("/tmp/shoot") in page
    report.write_text(page.replace(identity("/tmp/shoot"), identity(tmp_path)), "utf-8")
    tab = new_tab(report)
    tab.select("order", "name")
    tab.js("document.activeElement.blur()")
    tab.press("x", "x", "k")
    assert marks(tab) == "blurredX scanX sharpK"
    for name in ("keep", "reject"):
        (tmp_path / f"{name}.txt").write_bytes(tab.download(f"#export-{name}"))

    assert in_process("marks", "keep.txt", "reject.txt").returncode == 0
    flags = [Packet.read(path).text("digiKam:PickLabel") for path in sorted(photos.glob("*.xmp"))]
    assert flags == ["1", "1", "3"]

    for folder in (photos, tmp_path.parent):  # twice, before the new page is first opened
        monkeypatch.chdir(folder)
        in_process("report", photos, "-o", report, "--model", "fast", "--no-groups")
    assert marks(tab.open(report)) == "blurredX scanX sharpK"
    tab.click("#clear-all")
    assert marks(tab.open(report)) == ""
