"""`iqa-client score` on archives and tables."""

import io
import json
import os
import shutil
import tarfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from iqa_client._saved import read_results
from iqa_client._scorer import Scorer

STORED = Path(__file__).parents[2] / "stored" / "format-1"
MODEL = ("--model", STORED / "bundle")
LEVELS = [0, 3, 0, 4]  # the tiny model gives these 67, 35, 67 and 31
ROWS = 3 * len(LEVELS)


def png(level):
    encoded = io.BytesIO()
    Image.open(STORED / "image.png").point(lambda value: value // (1 + level)).save(encoded, "PNG")
    return encoded.getvalue()


def write_tar(path, levels):
    with tarfile.open(path, "w") as archive:
        for number, level in enumerate(levels):
            for name, data in ((f"{number:03}.png", png(level)), (f"{number:03}.txt", b"caption")):
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))


def rows(path):
    return [(result.path, str(result.key), result.score) for result in read_results(path)]


@pytest.fixture
def score(in_process):
    os.mkdir("d")
    write_tar("d/a.tar", LEVELS)
    with zipfile.ZipFile("d/b.zip", "w") as archive:
        for number, level in enumerate(LEVELS):
            archive.writestr(f"{number}.png", png(level))
    table = {"id": ["w", "x", "y", "z"], "image": list(map(png, LEVELS))}
    pd.DataFrame(table).to_parquet("d/c.parquet")
    return lambda *arguments: in_process("score", *MODEL, *arguments)


class Spy:
    """Notes the rows that reach the model, and is interrupted after `limit` of them."""

    def __init__(self):
        self.rows, self.limit = [], None


@pytest.fixture
def spy(monkeypatch):
    spy, score_one = Spy(), Scorer.score_or_raise

    def watch(self, job, *rest):
        if len(spy.rows) == spy.limit:
            raise KeyboardInterrupt
        spy.rows.append((job.path, job.key))
        return score_one(self, job, *rest)

    monkeypatch.setattr(Scorer, "score_or_raise", watch)
    return spy


@pytest.mark.parametrize("out", ["r.csv", "r.json", "r.jsonl", "d/r.parquet"])
def test_every_format_holds_every_row_with_its_key(score, out):
    for _ in range(2):
        assert score("d", "--key-column", "id", "-o", out, "--fail-under", 40).returncode == 1
    found = rows(out)
    assert [key for _, key, _ in found[::4]] == ["000.png", "0.png", "w"]
    assert [value > 45 for *_, value in found] == [True, False] * 6


def test_the_table_names_the_row(score):
    assert "d/c.parquet [3]" in score("d/c.parquet").stdout


def test_a_shard_is_never_listed_or_rated(score, in_process):
    write_tar("d/poor.tar", [3, 4])
    Path("d/loose.png").write_bytes(png(3))
    score("d", "-o", "r.parquet")
    options = ("--below", 45, "--format", "paths", "--xmp")
    for done in (score("d", *options), in_process("score", "r.parquet", *options)):
        assert done.stdout == "d/loose.png\n"
        assert "d/a.tar" in done.stderr
    assert [path.stem[:5] for path in Path("d").glob("*.xmp")] == ["loose"]


def test_a_command_that_passes_over_an_archive_says_so(score, in_process):
    assert in_process("groups", "d", *MODEL).stderr.count("passed over d/") == 3


@pytest.mark.parametrize("options", ["-o r.csv", "-o r.parquet", "-o r.jsonl --at-least 45"])
@pytest.mark.parametrize("limit", [2, 4, 9])
def test_resuming_scores_each_row_once(score, spy, options, limit):
    _, out, *filters = options.split()
    spy.limit = limit
    assert score("d", *options.split(), "--jobs", 1).returncode == 130
    spy.limit = None
    assert score("d", *options.split(), "--resume").returncode == 0
    assert len(spy.rows) == len(set(spy.rows)) == ROWS
    score("d", "-o", f"fresh-{out}", *filters)
    assert rows(out) == rows(f"fresh-{out}")
    assert score("./d", *options.split(), "--resume").returncode == 0
    assert [row[1:] for row in rows(out)] == [row[1:] for row in rows(f"fresh-{out}")]


@pytest.mark.parametrize("out", ["r.jsonl", "r.parquet"])
def test_a_finished_shard_is_not_opened_and_a_changed_one_is_replaced(score, monkeypatch, out):
    score("d", "-o", out)
    write_tar("d/a.tar", [4, 4, 0])
    with monkeypatch.context() as patch:
        patch.delattr(zipfile, "ZipFile")
        assert score("d", "-o", out, "--resume") == (0, "", "")
    score("d", "-o", f"fresh-{out}")
    assert rows(out) == rows(f"fresh-{out}")


def test_a_shard_that_was_cut_short_is_read_again(score):
    whole = Path("d/a.tar").read_bytes()
    Path("d/a.tar").write_bytes(whole[: whole.index(b"002.png") + 600])
    for _ in range(2):
        assert score("d", "-o", "r.jsonl", "--resume").returncode == 3
        assert sum(bool(result.error) for result in read_results("r.jsonl")) == 1
    Path("d/a.tar").write_bytes(whole)
    assert score("d", "-o", "r.jsonl", "--resume").returncode == 0
    assert len(rows("r.jsonl")) == ROWS


def kept(folder):
    with tarfile.open(f"{folder}/a.tar") as archive:
        return archive.getnames(), list(pd.read_parquet(f"{folder}/c.parquet")["id"])


KEPT = (["000.png", "000.txt", "002.png", "002.txt"], ["w", "y"])


def test_keep_into_after_an_interruption_and_from_saved_results(score, spy, in_process):
    line = ["d", "--at-least", 45, "--keep-into", "new/kept", "-o", "r.jsonl"]
    spy.limit = 6
    assert score(*line, "--jobs", 1).returncode == 130
    spy.limit = None
    assert score(*line, "--resume").returncode == 0
    assert in_process("score", "r.jsonl", "--keep-into", "again").returncode == 0
    assert kept("new/kept") == kept("again") == KEPT


def test_keep_into_takes_saved_rows_in_any_order_and_without_their_key_column(score, in_process):
    score("d", "--key-column", "id", "--sort", "best", "-o", "r.csv")
    assert in_process("score", "r.csv", "--at-least", 45, "--keep-into", "kept").returncode == 0
    assert kept("kept") == KEPT


def test_keep_into_needs_all_rows_of_a_table_if_they_have_no_fingerprint(score, in_process):
    score("d", "-o", "r.csv")
    table = pd.read_csv("r.csv", dtype=str)[["path", "key", "score"]]
    table.to_csv("all.csv")
    table[:-1].to_csv("some.csv")
    assert in_process("score", "all.csv", "--at-least", 45, "--keep-into", "kept").returncode == 0
    assert kept("kept") == KEPT
    done = in_process("score", "some.csv", "--keep-into", "none")
    assert (done.returncode, os.path.exists("none/c.parquet")) == (3, False)


def test_keep_into_never_replaces_other_shards(score):
    shutil.copytree("d", "mine")
    for _ in range(2):
        done = score("d", "--keep-into", "mine", "-o", "r.csv", "--resume")
        assert (done.returncode, "mine: is not empty" in done.stderr) == (2, True)
    assert Path("mine/c.parquet").read_bytes() == Path("d/c.parquet").read_bytes()


def test_a_url_is_scored_and_resumed(score, spy):
    url = Path("d/a.tar").resolve().as_uri()
    for _ in range(2):
        assert score(url, "-o", "r.jsonl", "--resume").returncode == 0
    found = [json.loads(line) for line in Path("r.jsonl").read_text().splitlines()]
    assert [record["path"] for record in found] == [url] * len(spy.rows) == [url] * 4
