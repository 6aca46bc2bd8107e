"""What goes on the page, and when the page is written."""

import json
import random
import re
import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image

from iqa_client._cli.report import gathering
from iqa_client._scorer import Scorer

QUICK = ["--model", "fast", "--no-groups", "--picture-size", 64]


@pytest.fixture
def photos(tmp_path, picture):
    (tmp_path / "photos").mkdir()
    for number in range(3):
        Image.fromarray(picture[100 * number :][:96, 200:296]).save(
            tmp_path / f"photos/{number}.png"
        )
    return tmp_path / "photos"


def cards(page):
    return json.loads(re.search('id="cards">(.*)</script>', page.read_text("utf-8"))[1])


def test_a_report_replaces_only_a_report_and_only_with_a_whole_one(
    in_process, photos, tmp_path, monkeypatch
):
    in_process("score", "photos", "--model", "fast", "-o", "r.jsonl")
    in_process("report", "r.jsonl", "-o", "r.html")
    (tmp_path / "index.html").write_text("<p>mine")
    (tmp_path / "empty").mkdir()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for out in ("r.jsonl", "index.html", "photos/0.png", "new.nef", "new.xmp", "missing/r.html"):
        assert in_process("report", "photos", "-o", out, *QUICK).returncode == 2
    for source in ("empty", "phtos"):
        assert (
            "r.html stays as it was" in in_process("report", source, "-o", "r.html", *QUICK).stderr
        )

    def interrupt(self, job, *arguments, score=Scorer.score, **options):
        if job.path.endswith("2.png"):
            raise KeyboardInterrupt
        return score(self, job, *arguments, **options)

    monkeypatch.setattr(Scorer, "score", interrupt)
    assert in_process("report", "photos", "-o", "r.html", "--jobs", 1, *QUICK).returncode == 130
    assert len(cards(tmp_path / "r.incomplete.html")) == 2
    (tmp_path / "r.incomplete.html").unlink()
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_changed_file_is_not_shown_under_its_old_score(in_process, photos, tmp_path):
    in_process("score", "photos", "--model", "fast", "-o", "r.jsonl")
    shutil.copy(photos / "0.png", photos / "1.png")
    assert (
        "photos/1.png: not the file that" in in_process("report", "r.jsonl", "-o", "r.html").stderr
    )
    found = {
        c["name"]: (c.get("isLocked"), c.get("isViewable")) for c in cards(tmp_path / "r.html")
    }
    assert (found["photos/0.png"], found["photos/1.png"]) == ((None, True), (True, None))


def test_shuffled_and_filtered_stacks_are_opened_once_and_get_no_stars_if_partial(
    in_process, picture, tmp_path, monkeypatch
):
    for name in ("a.tif", "b.tif"):
        planes = np.stack([picture[40 * z :][:64, 200:264, 1] for z in range(5)])
        tifffile.imwrite(tmp_path / name, planes, imagej=True, metadata={"axes": "ZYX"})
    done = in_process("score", "a.tif", "b.tif", "--model", "fast", "--format", "jsonl")
    lines = done.stdout.splitlines(keepends=True)[:-1]
    random.Random(0).shuffle(lines)
    (tmp_path / "r.jsonl").write_text("".join(lines))
    opened, find_jobs = [], gathering.find_jobs
    monkeypatch.setattr(gathering, "find_jobs", lambda *a: opened.append(a[0]) or find_jobs(*a))
    in_process("report", "r.jsonl", "-o", "r.html")
    assert sorted(opened) == ["a.tif", "b.tif"]
    found = sorted(
        (card["path"], card.get("isPartial", False)) for card in cards(tmp_path / "r.html")
    )
    assert found == [("a.tif", False)] * 5 + [("b.tif", True)] * 4

    in_process("score", "r.jsonl", "--xmp")
    best = max(json.loads(line)["score"] for line in lines if "a.tif" in line)
    assert f'Score="{best:.1f}"' in (tmp_path / "a.tif.xmp").read_text()
    assert not (tmp_path / "b.tif.xmp").exists()
