"""`--best`, `--best-over` and `--measures`, and whole slides."""

import json
import threading

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFilter

from iqa_client._jobs import jobs_of_many
from iqa_client._scorer import Outputs, Scorer
from iqa_core.reading import ReadOptions


@pytest.fixture
def found(in_process):
    def run(*arguments):
        done = in_process("score", *arguments, "--format", "jsonl")
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


@pytest.fixture
def two_channels(in_process, picture):
    """Channel 0 is sharp at Z=2. Channel 1 is best at Z=4, and soft even there."""
    grey = Image.fromarray(picture[120:376, 100:356]).convert("L")
    radii = [[abs(z - 2), 3 + abs(z - 4)] for z in range(7)]
    stack = np.array([[grey.filter(ImageFilter.GaussianBlur(r)) for r in pair] for pair in radii])
    tifffile.imwrite("z.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    return "z.tif"


def test_best_is_the_plane_in_focus_of_a_real_series(found, data):
    (record,) = found(data / "microscopy/mitochondria-focus-series.tif", "--best")
    assert [*record["index"].values()] == [pytest.approx(19, abs=1)]


def test_best_pools_the_channels_and_best_over_judges_each(found, in_process, two_channels):
    sharp, soft = found(two_channels, "--best-over", "z")
    assert (sharp["index"], soft["index"]) == ({"Z": 2, "C": 0}, {"Z": 4, "C": 1})
    assert found(two_channels, "--best") == [sharp]
    gate = ["score", two_channels, "--fail-under", (sharp["score"] + soft["score"]) / 2]
    assert [in_process(*gate, flag).returncode for flag in ("--best", "--best-over=Z")] == [0, 1]


def test_another_axis_goes_by_score_and_an_absent_one_is_an_error(found, in_process, two_channels):
    records = found(two_channels, "--best-over", "C", "--model", "kang2014", "--resize", 64)
    assert [record["index"]["Z"] for record in records] == list(range(7))
    done = in_process("score", two_channels, "--best-over", "T", "--model", "kang2014")
    assert (done.returncode, "only Z, C" in done.stderr) == (2, True)


def test_the_chosen_plane_carries_the_curves_warning(found, two_channels):
    tifffile.imwrite(
        "e.tif", tifffile.imread("z.tif")[2:, 0], imagej=True, metadata={"axes": "ZYX"}
    )
    (record,) = found("e.tif", "--best")
    assert (record["index"], record["warnings"]) == ({"Z": 0}, ["peak_at_edge"])


def test_measures_are_of_the_raw_values(found, client):
    counts = np.random.default_rng(0).normal(1000, 20, (128, 128)).astype(np.uint16)
    counts[:16] = 4095
    tifffile.imwrite("a.tif", counts)
    measured, missing = found("a.tif", "missing.tif", "--measures")
    assert measured["measures"]["clipped_high"] == pytest.approx(1 / 8)
    assert measured["measures"]["noise"] == pytest.approx(20, rel=0.05)  # from 14,000 samples
    assert missing["measures"] is None
    assert client.score("a.tif", measures=True).measures == measured["measures"]
    assert "measures" not in client.score("a.tif").to_dict()


def test_a_slide_reports_its_tiles_and_has_a_map(data):
    jobs, seen = jobs_of_many([data / "instruments/CMU-1-Small-Region.svs"], ReadOptions()), []
    (result,) = Scorer(model="kang2014").score_all(
        jobs, Outputs(maps=True), progress=lambda done, total: seen.append((done, total))
    )
    assert "whole_slide" in result.warnings
    assert seen[-1] == (len(seen), len(seen))
    assert result.judged_map.shape[1] == -(-result.width // result.cell_size)
    assert result.overlay().size == (result.width, result.height)


def test_a_slide_that_nobody_waits_for_is_given_up(data, picture, monkeypatch):
    scorer, seen, closed = Scorer(model="kang2014"), [], threading.Event()
    monkeypatch.setattr(type(scorer.transport), "concurrency", 1)
    before = set(threading.enumerate())

    def on_tiles(done, total):
        seen.append(total - done)
        closed.wait(60)

    def images():
        yield data / "instruments/CMU-1-Small-Region.svs"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(scorer.score_all(jobs_of_many(images(), ReadOptions()), Outputs(), 2, on_tiles))
    closed.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert 0 not in seen
