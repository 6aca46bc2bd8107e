"""Saved results apply only to the files, whole and unchanged, that they were made from."""

import dataclasses
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

from iqa_client._cli.saved import seal_groups
from iqa_client._fingerprint import fingerprint_of, matches
from iqa_client._saved import read_results

STORED = Path(__file__).parents[2] / "stored"
MODEL = ("--model", STORED / "format-1" / "bundle")
GOOD, BAD = 0, 3  # the tiny model gives these 66 and 35
REJECTS = ("--below", 45, "--format", "paths")


def shade(level):
    image = Image.open(STORED / "format-1" / "image.png").convert("L")
    return image.point(lambda value: value // (1 + level))


def draw(path, *levels):
    """Uncompressed, so that a change leaves the size as it was."""
    Path(path).parent.mkdir(exist_ok=True)
    planes = np.array([shade(level) for level in levels])
    tifffile.imwrite(
        path, planes.squeeze(), imagej=True, metadata={"axes": "TYX"[len(levels) < 2 :]}
    )


def records(path):
    return [result.to_dict() for result in read_results(path)]


def save(path, records):
    Path(path).write_text("".join(json.dumps(record) + "\n" for record in records))


@pytest.fixture
def score(in_process):
    return lambda *arguments: in_process("score", *MODEL, *arguments)


@pytest.fixture
def rejects(in_process):
    return lambda *files: in_process("score", *REJECTS, *files)


@pytest.mark.parametrize("size", [10, 2 << 20])
def test_a_fingerprint_follows_a_copy_and_not_an_edit(tmp_path, size):
    path = tmp_path / "file"
    path.write_bytes(bytes(size))
    fingerprint = fingerprint_of(str(path))
    os.utime(path, (1, 1))
    assert matches(fingerprint, str(path))
    path.write_bytes(bytes(size - 1) + b"1")
    os.utime(path, (2, 2))
    assert not matches(fingerprint, str(path))


def test_results_follow_their_own_shoot_and_not_a_namesake(score, rejects, in_process):
    draw("monday/1.tif", BAD)
    draw("friday/1.tif", GOOD)
    os.chdir("monday")
    score("1.tif", "-o", "r.jsonl")
    os.chdir("../friday")
    assert rejects("../monday/r.jsonl").stdout == "../monday/1.tif\n"
    in_process("score", "../monday/r.jsonl", "--xmp")
    assert [path.parent.name for path in Path("..").rglob("*.xmp")] == ["monday"]
    done = rejects(shutil.copy("../monday/r.jsonl", "."))
    assert done.stdout == ""
    assert "left out 1.tif: it is not the file that was scored" in done.stderr
    assert in_process("score", "r.jsonl", "--below", 45, "--format", "jsonl").stdout == ""
    assert json.loads(in_process("score", "r.jsonl", "--format", "jsonl").stdout)["path"] == "1.tif"


def test_an_old_list_does_not_stand_in_for_an_empty_one(score, rejects):
    draw("a.tif", BAD)
    score("a.tif", "-o", "r.csv")
    rejects("r.csv", "-o", "list.txt")
    assert Path("list.txt").read_text() == "a.tif\n"
    draw("a.tif", GOOD)
    rejects("r.csv", "-o", "list.txt")
    assert Path("list.txt").read_text() == ""


@pytest.mark.parametrize("has_fingerprint", [True, False])
def test_part_of_a_stack_condemns_nothing(score, rejects, has_fingerprint):
    draw("mixed.tif", BAD, GOOD, BAD)
    draw("poor.tif", BAD, BAD)
    score(".", "-o", "all.jsonl")
    low = [record for record in records("all.jsonl") if record["score"] < 45]
    save("low.jsonl", [r if has_fingerprint else r | {"fingerprint": None} for r in low[::-1]])
    done = rejects("low.jsonl")
    assert done.stdout == "./poor.tif\n"
    assert "mixed.tif: it is a stack of which the results lack some planes" in done.stderr


def test_the_best_plane_stands_for_its_stack(score, rejects):
    draw("poor.tif", BAD, BAD + 1)
    score("poor.tif", "--best", "-o", "best.csv")
    assert rejects("best.csv").stdout == "poor.tif\n"


def test_another_spelling_resumes_the_same_record(score, rejects):
    draw("p/a.tif", BAD)
    draw("p/b.tif", BAD)
    score("p", "-o", "r.csv")
    draw("p/a.tif", GOOD)
    score("./p", "-o", "r.csv", "--resume")
    assert len(records("r.csv")) == 2
    assert rejects("r.csv").stdout == "p/b.tif\n"


def test_what_was_not_judged_is_not_listed(score):
    shade(GOOD).resize((600, 30)).save("banner.png")
    Image.new("L", (64, 64)).save("blank.png")
    assert score("banner.png", "blank.png", *REJECTS).stdout == "blank.png\n"
    assert score("banner.png", "--at-least", 0, "-0").stdout == ""


def test_a_name_with_a_line_break_is_listed_only_with_null(score):
    draw("a\nb.tif", BAD)
    assert score("a\nb.tif", *REJECTS).stdout == ""
    assert score("a\nb.tif", *REJECTS, "-0").stdout == "a\nb.tif\0"


def test_released_results_are_confirmed_by_scoring_again(in_process, rejects):
    for name in ("groups.jsonl", "sharp.jpg", "blurred.jpg"):
        shutil.copy(STORED / "format-2" / name, ".")
    runners_up = ("groups", "groups.jsonl", "--all-but-best", "--format", "paths")
    assert rejects("groups.jsonl").stdout == in_process(*runners_up).stdout == "blurred.jpg\n"
    shutil.copy("sharp.jpg", "blurred.jpg")
    os.utime("blurred.jpg", (1, 1))
    assert rejects("groups.jsonl").stdout == in_process(*runners_up).stdout == ""


def test_released_results_are_confirmed_by_their_log(score, rejects):
    draw("a.tif", BAD)
    score("a.tif", "-o", "r.jsonl")
    save("r.jsonl", [record | {"fingerprint": None} for record in records("r.jsonl")])
    os.utime("r.jsonl", (1, 1))  # older than the image, which alone would rule it out
    assert rejects("r.jsonl").stdout == "a.tif\n"
    os.remove(".r.jsonl.resume")
    assert rejects("r.jsonl").stdout == ""


def test_results_that_python_saved_apply_too(client, examples, rejects):
    paths = [shutil.copy(examples / name, name) for name in ("clean.png", "blurred.png")]
    save("r.jsonl", [result.to_dict() for result in client.score_many([*paths, None])])
    assert rejects("r.jsonl", "--below", 55).stdout == "blurred.png\n"


def grouped(score, best, *others):
    """The records of one run of `groups` that made one group."""
    score(best, *others, "-o", "scores.jsonl")
    results = [
        dataclasses.replace(result, group=1, best=result.path == best)
        for result in read_results("scores.jsonl")
    ]
    return [result.to_dict() for result in seal_groups(results)]


def test_a_runner_up_needs_its_own_best(score, in_process):
    for level, name in enumerate("abcd"):
        draw(f"{name}.tif", level)
    first, second = grouped(score, "a.tif", "b.tif"), grouped(score, "c.tif", "d.tif")

    def runners_up(records):
        save("g.jsonl", records)
        return in_process("groups", "g.jsonl", "--all-but-best", "--format", "paths").stdout.split()

    assert runners_up(first + second) == ["b.tif", "d.tif"]
    shown = json.loads(in_process("groups", "g.jsonl", "--format", "json").stdout)
    assert [record["group"] for record in shown] == [1, 1, 2, 2]
    assert runners_up(first[1:] + second) == ["d.tif"]
    assert runners_up(first + grouped(score, "b.tif", "a.tif")) == []
    os.remove("a.tif")
    assert runners_up(first + second) == ["d.tif"]


SHOOT = {"a": [GOOD], "b": [BAD], "c": [BAD + 1], "mixed": [BAD, GOOD, BAD], "poor": [BAD, BAD]}


@pytest.fixture
def saved(score):
    """The 8 records of the shoot, in which a is the best of a group with b and c."""
    for name, levels in SHOOT.items():
        draw(f"p/{name}.tif", *levels)
    stacks = json.loads(score("p/mixed.tif", "p/poor.tif", "--format", "json").stdout)
    return grouped(score, "p/a.tif", "p/b.tif", "p/c.tif") + stacks


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(st.integers(0, 7), min_size=4, max_size=14),
    suffix=st.sampled_from(["jsonl", "json", "csv", "parquet"]),
    edits=st.dictionaries(
        st.sampled_from(sorted(SHOOT)), st.sampled_from([None, GOOD]), max_size=2
    ),
    from_elsewhere=st.booleans(),
)
def test_whatever_the_order_subset_or_format_no_keeper_is_listed(
    score, rejects, in_process, tmp_path, saved, rows, suffix, edits, from_elsewhere
):
    os.chdir(shutil.copytree(tmp_path / "p", Path(tempfile.mkdtemp(dir=tmp_path), "p")).parent)
    save("some.jsonl", [{"group": None, "best": True} | saved[row] for row in rows])
    assert in_process("score", "some.jsonl", "-o", f"r.{suffix}").returncode == 0
    for name, level in edits.items():
        if level is None:
            os.remove(f"p/{name}.tif")
        else:
            draw(f"p/{name}.tif", *SHOOT[name][1:], BAD if name == "a" else level)
    allowed = {Path(path).resolve() for path in score("p", *REJECTS).stdout.split()}
    runners_up = {Path(f"p/{n}.tif").resolve() for n in "bc" if not edits.keys() & {"a", n}}
    results = Path(f"r.{suffix}").resolve()
    if from_elsewhere:
        os.mkdir("other")
        os.chdir("other")
        for name in SHOOT:
            draw(f"p/{name}.tif", 1)
    listed = {Path(path).resolve() for path in rejects(results).stdout.split()}
    assert listed <= allowed
    assert (1 in rows and "b" not in edits) == any(path.name == "b.tif" for path in listed)
    done = in_process("groups", results, "--all-but-best", "--format", "paths")
    assert done.returncode == 0
    assert {Path(path).resolve() for path in done.stdout.split()} <= runners_up
