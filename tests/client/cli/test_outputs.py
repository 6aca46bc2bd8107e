"""No command loses a byte of a file that is not an earlier output of its own."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

from iqa_client._saved import read_results
from iqa_client._scorer import Scorer
from iqa_core.base.outputs import claim_output, records_kind

STORED = Path(__file__).parents[2] / "stored" / "format-1"
MODEL = ("--model", STORED / "bundle")
USERS_FILES = {
    "p/a.nef": b"II*\0 sensor data",
    "p/a.xmp": b"<x:xmpmeta/>\n",
    "ratings.csv": b"path,score\np/0.png,4\n",
    "notes.txt": b"Print p/0.png\nand the dog\n",
    "page.html": b"<!doctype html><title>Mine</title>\n",
    "r.csv.partial": b"half a download",
    "r.json.partial": b"half of another",
}


def make_shoot():
    os.mkdir("p")
    for number in range(3):
        image = Image.open(STORED / "image.png").point(lambda value, n=number: value // (1 + n))
        image.save(f"p/{number}.png")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def score(in_process):
    make_shoot()
    return lambda *arguments: in_process("score", *MODEL, *arguments)


@pytest.mark.parametrize(
    "name", ["p/2.png", "new.nef", "new.xmp", "r.xlsx", "r.tsv", "r.jsonl.gz", "no/r.csv"]
)
def test_a_wrong_output_is_named_before_the_work(score, monkeypatch, name):
    before = contents()
    monkeypatch.delattr(Scorer, "score_all")
    done = score("p", "-o", name)
    assert (done.returncode, contents()) == (2, before)
    assert done.stderr.startswith(f"error: {name}: ")


def test_a_format_overrides_the_suffix(score):
    assert score("p", "-o", "r.tsv", "--format", "csv").returncode == 0
    assert len(list(read_results("r.tsv"))) == 3


@pytest.mark.parametrize("form", ["csv", "json", "jsonl", "parquet", "paths", "table"])
def test_a_run_that_read_nothing_leaves_the_old_output(score, form):
    os.mkdir("empty")
    line = ["-o", "out", "--format", form]
    assert score("p", *line).returncode == 0
    before = contents()
    for paths, status in ((["typo"], 3), (["empty"], 2)):
        done = score(*paths, *line)
        assert (done.returncode, contents()) == (status, before)
        assert "out is left as it was" in done.stderr
    os.chmod("out", 0o640)
    assert score("p/1.png", *line).returncode == 0
    assert contents().keys() == before.keys()
    assert Path("out").read_bytes() != before[Path("out")]
    assert os.stat("out").st_mode & 0o777 == 0o640


def test_finished_results_outlast_an_interrupted_run(score, monkeypatch):
    score("p", "-o", "r.csv")
    before, score_one = Path("r.csv").read_bytes(), Scorer.score

    def interrupt(self, job, **options):
        if job.path == "p/2.png":
            raise KeyboardInterrupt
        return score_one(self, job, **options)

    line = ["p", "-o", "r.csv", "--resize", 64, "--jobs", 1]
    with monkeypatch.context() as patch:
        patch.setattr(Scorer, "score", interrupt)
        assert score(*line).returncode == 130
    assert Path("r.csv").read_bytes() == before
    assert len(list(read_results("r.csv.partial"))) == 2
    assert score(*line, "--resume") == (0, "", "")
    score("p", "-o", "fresh.csv", "--resize", 64)
    assert Path("r.csv").read_bytes() == Path("fresh.csv").read_bytes()


def test_a_second_run_on_one_output_is_refused(score):
    with claim_output("r.jsonl", records_kind("results")):
        assert "r.jsonl: is already being written" in score("p", "-o", "r.jsonl").stderr
    assert not os.path.exists("r.jsonl")


def test_results_are_not_replaced_by_a_list_or_from_themselves(score):
    score("p", "-o", "r.csv")
    before = contents()
    for line in (["r.csv", "p/2.png"], ["p", "--format", "paths"]):
        assert (score(*line, "-o", "r.csv").returncode, contents()) == (2, before)


def test_a_map_moves_a_photo_aside_once(score, in_process):
    photo = Path("p/2.png").read_bytes()
    first, second = (in_process("map", *MODEL, "p/0.png", "-o", "p/2.png") for _ in range(2))
    assert "kept as p/2.old1.png" in first.stderr
    assert (second.returncode, second.stderr) == (0, "")
    assert Path("p/2.old1.png").read_bytes() == photo


def test_a_file_that_exhausts_memory_gets_an_error_record(score, monkeypatch):
    score_one = Scorer.score_or_raise

    def exhaust(self, job, *rest):
        if job.path == "p/1.png":
            raise MemoryError
        return score_one(self, job, *rest)

    monkeypatch.setattr(Scorer, "score_or_raise", exhaust)
    done = score("p", "--format", "json")
    errors = [record["error"] or "" for record in json.loads(done.stdout)]
    assert (done.returncode, ["memory" in error for error in errors]) == (3, [False, True, False])


PATHS = [*USERS_FILES, "p/0.png", "p/2.png", "link.png", "hard.png", "r.csv", "r.json", "new.png"]
FLAGS = {
    "score": ["--resume", "--format=paths", "--format=csv", "--format=table", "--below=50"],
    "groups": ["--all-but-best", "--format=paths", "--format=jsonl"],
    "report": ["--no-groups", "--best"],
    "map": ["--show=quality"],
    "focus": ["--series", "--format=csv", "--plot=p/1.png", "--map=link.png"],
}


@st.composite
def command_lines(draw):
    name = draw(st.sampled_from(["score", "score", *FLAGS]))
    inputs = st.sampled_from(["p", "./p", "p/0.png", "typo"]) | st.sampled_from(PATHS)
    return [
        name,
        *draw(st.lists(inputs, min_size=1, max_size=1 if name == "map" else 2)),
        f"--out={draw(st.sampled_from(PATHS))}",
        *draw(st.lists(st.sampled_from(FLAGS[name]), max_size=2)),
        *(() if name == "focus" else MODEL),
    ]


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lines=st.lists(command_lines(), min_size=1, max_size=2))
def test_whatever_the_paths_and_flags_no_bytes_are_lost(in_process, tmp_path, lines):
    os.chdir(tempfile.mkdtemp(dir=tmp_path))
    make_shoot()
    for name, data in USERS_FILES.items():
        Path(name).write_bytes(data)
    os.symlink("p/2.png", "link.png")
    os.link(shutil.copy(STORED / "image.png", "p/3.png"), "hard.png")
    before = set(contents().values())
    for line in lines:
        in_process(*line)
        assert before <= set(contents().values())
