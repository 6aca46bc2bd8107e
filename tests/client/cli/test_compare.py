import json
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageFilter
from scipy import stats

from iqa_client import Finding, Result
from iqa_client._cli.commands.compare.comparison import t_critical


@pytest.fixture
def saved(tmp_path):
    """Writes results, from scores or from a record's fields, by path."""

    def write(name, scores, model="default@2"):
        fields = {p: s if isinstance(s, dict) else {"score": s} for p, s in scores.items()}
        results = (Result(path=path, model=model, **given) for path, given in fields.items())
        (tmp_path / name).write_text("".join(json.dumps(r.to_dict()) + "\n" for r in results))
        return name

    return write


@pytest.fixture
def summary(in_process):
    return lambda *arguments: json.loads(in_process("compare", *arguments, "--format=json").stdout)


@pytest.mark.parametrize("degrees", [1, 2, 5, 30, 1000, 10**7])
def test_the_critical_value_is_students(degrees):
    assert t_critical(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-5)


def test_the_statistics_are_paired(saved, summary):
    before, after = np.array([[10, 50, 70, 90, 30], [12, 53, 70, 89, 34]], float)
    a = saved("a.jsonl", {f"/old/{n}.png": s for n, s in enumerate(before)} | {"/old/x.png": 1})
    b = saved("b.jsonl", {f"C:\\new\\{n}.webp": after[n] for n in (4, 3, 2, 1, 0)})
    found = summary(a, b)
    expected = stats.ttest_rel(after, before).confidence_interval()
    assert found["interval"] == pytest.approx(list(expected), abs=1e-3)
    keys = ("pairs", "mean_a", "mean_b", "difference", "wins", "unmatched")
    assert [found[key] for key in keys] == [5, 50, 51.6, 1.6, 0.6, ["/old/x.png"]]
    assert [pair["name"] for pair in found["worst"]] == ["3"]


def test_names_are_relative_to_the_folder_that_was_scored(saved, summary):
    a = saved("a.jsonl", {"a/x/1.png": 10, "a/y/1.png": 20, "a/y/2.jpg": 30, "a/y/2.nef": 40})
    found = summary(a, saved("b.jsonl", {"b/y/1.jpg": 21, "b/y/2.jpg": 31}))
    assert (found["pairs"], found["difference"]) == (2, 1)
    assert found["unmatched"] == ["a/x/1.png", "a/y/2.nef"]


def test_the_gate(saved, in_process):
    a = saved("a.jsonl", {"1.png": 50, "2.png": 60})

    def status(scores, tolerance):
        b = saved("b.jsonl", dict(zip(("1.jpg", "2.jpg"), scores, strict=True)))
        return in_process("compare", a, b, "--fail-if-worse", tolerance).returncode

    assert [status((48, 58), n) for n in (2, 1.9, 0)] == [0, 1, 1]
    assert status((50, {"warnings": ["blank"]}), 5) == 1
    assert status((50, {"error": "the file is empty"}), 5) == 3


def test_what_cannot_be_compared_is_refused(saved, in_process, tmp_path):
    a = saved("a.jsonl", {"1.png": 50}, "fast@1")
    (tmp_path / "mine.csv").write_text("my,own\n1,2\n")
    for arguments, message in [
        ([saved("b.jsonl", {"1.png": 50})], "different models"),
        ([tmp_path], "different models"),
        ([saved("c.jsonl", {"2.png": 50}, "fast@1")], "no image of A has a partner"),
        (["nowhere"], "No such file"),
        ([a, "-o", "mine.csv"], "will not be overwritten"),
        ([a, "-o", "pairs.xlsx"], ".csv"),
    ]:
        done = in_process("compare", a, *arguments)
        assert (done.returncode, done.stdout, message in done.stderr) == (2, "", True)


def test_faults_and_pairs_are_listed(saved, in_process, tmp_path):
    noisy = {"score": 30, "findings": [Finding("noise", (0, 0, 9, 9), 1, 30)]}
    a = saved("a.jsonl", {"=1.png": 50, "2.png": 60})
    b = saved("b.jsonl", {"=1.png": noisy, "2.png": 61, "3.png": 5})
    for _ in range(2):  # it replaces its own output
        lines = in_process("compare", a, b, "-o", "pairs.csv").stdout.splitlines()
    words = [" ".join(line.split()) for line in lines]
    assert {"noise 0 1 +1", "50.0 30.0 -20.0 =1 (new: noise)", "Only in B: 3.png"} <= set(words)
    pairs = pd.read_csv(tmp_path / "pairs.csv")
    assert list(pairs["path_b"]) == ["'=1.png", "2.png", "3.png"]
    assert list(pairs["difference"][:2]) == [-20, 1]


def test_folders_shards_and_saved_results_agree(in_process, summary, picture, tmp_path):
    for number, name in enumerate(("deep/1", "2")):
        image = Image.fromarray(picture[200:296, 200 * number :][:, :128])
        for path, radius in ((tmp_path / f"a/{name}.png", 0), (tmp_path / f"b/{name}.bmp", 3)):
            path.parent.mkdir(parents=True, exist_ok=True)
            image.filter(ImageFilter.GaussianBlur(radius)).save(path)
    found = summary("a", "./b/")
    assert (found["pairs"], found["wins"]) == (2, 0)
    in_process("score", tmp_path / "a", "-o", "a.csv")
    shutil.make_archive("b", "tar", ".", "b")
    assert summary("a.csv", "b.tar")["interval"] == found["interval"]
