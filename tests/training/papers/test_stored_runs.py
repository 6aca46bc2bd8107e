"""Runs that release 0.1.0 began go on. The files in `stored/` were written by it."""

import json
import shutil
from pathlib import Path

import pytest
import torch

from iqa_training.papers.catalogue import parse_options
from iqa_training.papers.reproduce import reproduce

STORED = Path(__file__).with_name("stored")


def test_a_finished_run_gains_a_split(tiny, tmp_path):
    out = shutil.copytree(STORED / "fu2016", tmp_path / "run")
    earlier = json.loads((out / "results.json").read_text())["splits"][0]
    options = parse_options("fu2016", ["kernels=8", "width=8"])
    results = reproduce("fu2016", options, tiny, out, splits=2, steps=20)
    assert results["splits"][0] == earlier
    assert list(results["by_distortion"]) == ["blur", "noise"]

    shutil.rmtree(out / "split-1")  # the checkpoint must give the same bundle again
    again = reproduce("fu2016", options, tiny, out, splits=1, steps=20)["splits"][0]
    assert again["rmse"] == pytest.approx(earlier["rmse"], abs=0.01)  # scores have two decimals


def test_fan_goes_on_with_the_defaults_of_its_time(tiny, tmp_path):
    out = shutil.copytree(STORED / "fan2018", tmp_path / "run")
    options = parse_options("fan2018", ["classifier=none"])
    results = reproduce("fan2018", options, tiny, out, splits=1, float32=True)
    assert (results["steps"], results["options"]["loss"]) == (2, "l2")
    weights = torch.load(out / "split-1.pt", weights_only=True)["network"]
    assert weights["network.experts.0.3.weight"].shape == (400, 8450)
    with pytest.raises(ValueError, match="holds a run with batch 32, not 8"):
        reproduce("fan2018", parse_options("fan2018", ["classifier=none", "batch=8"]), tiny, out)
