"""`--resume` keeps every record, or refuses."""

import json
import os
import shutil
from pathlib import Path

import pytest
from PIL import Image

from iqa_client._saved import read_results
from iqa_client._scorer import Scorer

STORED = Path(__file__).parents[2] / "stored" / "format-1"
NAMES = ["in/a.png", "in/b.png", "in/c.png"]


@pytest.fixture
def score(in_process):
    """With a tiny model, on three images that it scores differently."""
    os.mkdir("in")
    for number, name in enumerate(NAMES):
        draw(name, number)
    return lambda *arguments: in_process("score", "--model", STORED / "bundle", *arguments)


@pytest.fixture
def judged(monkeypatch):
    """The paths that reach the model."""
    paths, judge = [], Scorer.score_or_raise

    def spy(self, job, *rest):
        paths.append(job.path)
        return judge(self, job, *rest)

    monkeypatch.setattr(Scorer, "score_or_raise", spy)
    return paths


def draw(name, number):
    Image.open(STORED / "image.png").point(lambda value: value // (1 + number)).save(name)


def scores(name):
    return [(result.path, result.score) for result in read_results(name)]


@pytest.mark.parametrize("out", ["all.csv", "all.jsonl", "all.json"])
@pytest.mark.parametrize(
    "change",
    ["--below 99", "--resize 64", "--range 0 99", "--fusion worst", "--min-width 9", "--best"],
)
def test_a_changed_option_is_refused_either_way(score, out, change):
    for first, second in (([], change.split()), (change.split(), [])):
        score("in", "-o", out, *first)
        before = Path(out).read_bytes()
        done = score("in", "-o", out, "--resume", *second)
        assert (done.returncode, Path(out).read_bytes()) == (2, before)
        assert change in done.stderr


@pytest.mark.parametrize("out", ["all.csv", "all.jsonl", "all.json"])
def test_a_filter_is_refused_also_where_the_file_came_without_its_log(score, out):
    score("in", "-o", out)
    before = Path(out).read_bytes()
    os.remove(f".{out}.resume")
    done = score("in", "-o", out, "--resume", "--below", 5)
    assert (done.returncode, Path(out).read_bytes()) == (2, before)
    assert "would drop some of its records" in done.stderr


@pytest.mark.parametrize("out", ["all.csv", "all.jsonl", "all.json"])
def test_only_what_is_new_or_changed_is_scored(score, judged, out):
    score("in", "-o", out)
    before = scores(out)
    draw("in/b.png", 5)
    draw("in/d.png", 6)
    judged.clear()
    assert score("in", "-o", out, "--resume") == (0, "", "")
    assert sorted(judged) == ["in/b.png", "in/d.png"]
    judged.clear()
    score("in", "-o", out, "--resume")
    assert not judged
    score("in", "-o", f"fresh-{out}")
    assert Path(out).read_bytes() == Path(f"fresh-{out}").read_bytes()
    assert scores(out)[1] != before[1]


@pytest.mark.parametrize("options", ["-o s.csv", "-o s.json", "-o s.csv --at-least 1 --sort best"])
def test_records_of_other_runs_stay_but_are_not_judged(score, options):
    Path("in/broken.png").touch()
    score("in", *options.split())
    before = scores(options.split()[1])
    (worst, _), *_, (best, highest) = sorted((s for s in before if s[1]), key=lambda s: s[1])
    line = [*options.split(), "--resume", "--fail-under", highest]
    assert score(best, *line) == (0, "", "")
    assert score(worst, *line).returncode == 1
    assert set(scores(options.split()[1])) == set(before)


def test_an_error_is_tried_again_and_a_deleted_image_keeps_its_record(score):
    line = [*NAMES, "late.png", "-o", "s.csv", "--resume"]
    assert score(*line).returncode == 3
    before = scores("s.csv")
    os.rename("in/a.png", "late.png")
    assert score(*line).returncode == 0
    assert scores("s.csv") == [*before[:3], ("late.png", before[0][1])]


def test_a_finished_list_is_made_again_only_by_the_same_command(score):
    options = ["-o", "list.txt", "--format", "paths", "--resume"]
    assert [score("in", *options).returncode for _ in range(2)] == [0, 0]
    assert score("in/a.png", *options).returncode == 2
    assert Path("list.txt").read_text().split() == NAMES


def test_a_spoilt_csv_is_not_cut_back(score):
    score("in", "-o", "s.csv")
    spoilt = Path("s.csv").read_text().replace('"in/a.png"', '"in/a.png')
    Path("s.csv").write_text(spoilt)
    assert score("in", "-o", "s.csv", "--resume").returncode == 2
    assert Path("s.csv").read_text() == spoilt


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl"])
def test_a_released_file_keeps_its_lines_until_an_image_really_changes(score, name):
    shutil.copy(STORED / name, name)
    os.utime(name, (1e9, 1e9))
    shutil.copy(STORED / "image.png", ".")  # newer than the results, but the same
    assert "does not say how it was scored" in score("image.png", "-o", name, "--resume").stderr
    assert Path(name).read_bytes() == (STORED / name).read_bytes()
    draw("image.png", 3)
    assert score("image.png", "-o", name, "--resume") == (0, "", "")
    (path, changed), kept = scores(name)
    assert (path, kept) == ("image.png", ("missing.png", None))
    assert changed != scores(STORED / name)[0][1]


def test_a_model_named_without_its_version_goes_on_with_the_files(in_process):
    draw("a.png", 0)
    record = json.loads((STORED / "results.jsonl").read_text().splitlines()[1])
    Path("s.jsonl").write_text(json.dumps(record | {"model": "default@1"}) + "\n")
    assert in_process("score", "a.png", "-o", "s.jsonl", "--resume").returncode == 0
    assert [result.model for result in read_results("s.jsonl")] == ["default@1"] * 2
    refused = in_process("score", "a.png", "-o", "s.jsonl", "--resume", "--model", "kang2014")
    assert "it was scored with default@1, not kang2014" in refused.stderr
