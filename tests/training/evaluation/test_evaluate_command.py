"""`iqa-train evaluate` with a bundle whose answers are known: it scores brightness."""

import csv
import functools
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image

from iqa_core.bundles.bundle import find_bundle
from iqa_core.bundles.manifest import CELL_PROBABILITIES, CELL_SCORES, PIXELS, Grid
from iqa_training import cli
from iqa_training.evaluation import report, statistics
from iqa_training.evaluation.kernels import first_layers
from iqa_training.export import to_onnx, write_bundle
from iqa_training.export.storage import store_as_int8

ODD_LABEL = r"=$\oops$"  # a formula to a spreadsheet, and a broken one to Matplotlib


class Brightness(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.means = torch.nn.Conv2d(3, 8, 32, bias=False)
        torch.nn.init.constant_(self.means.weight, 1 / (3 * 32 * 32 * 255))

    def forward(self, pixels):
        level = self.means(pixels.float().permute(0, 3, 1, 2)).flatten(1)[:, :1]
        return level, torch.cat([1 - level, level], 1)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    outputs = CELL_SCORES, CELL_PROBABILITIES
    example = {PIXELS: torch.zeros(2, 32, 32, 3, dtype=torch.uint8)}
    model = to_onnx(Brightness(), example, outputs, {n: {0: "cells"} for n in (PIXELS, *outputs)})
    store_as_int8(model)
    return write_bundle(
        tmp_path_factory.mktemp("bundle"),
        {"experts": model.SerializeToString()},
        name="brightness",
        version=1,
        grid=Grid(layout="patches", cell=32),
        labels=("dark", "light"),
    ).folder


@pytest.fixture
def data(tmp_path):
    """Ratings rise with brightness among the dark images, and fall among the others."""
    folder, rng = tmp_path / "data", np.random.default_rng(0)
    folder.mkdir()
    rows = ["image,mos,distortion"]
    for n, rating in enumerate([1, 2, 3, 4, 8, 7, 6, 5]):
        pixels = 20 + 30 * n + rng.integers(0, 3, (32, 32, 3))
        Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{n}.png")
        rows.append(f"{n}.png,{rating},{'dark' if n < 4 else ODD_LABEL}")
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def evaluate(bundle, data, monkeypatch, capsys):
    monkeypatch.setattr(report, "bootstrap", functools.partial(statistics.bootstrap, resamples=20))

    def run(*arguments):
        words = ["iqa-train", "evaluate", data, "--model", bundle, *arguments]
        monkeypatch.setattr(sys, "argv", list(map(str, words)))
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code, *capsys.readouterr()

    return run


def test_figures_and_files(evaluate, tmp_path):
    out = tmp_path / "report"
    status, printed, _ = evaluate("-o", out)
    findings = json.loads((out / "report.json").read_text())
    assert status == 0
    assert findings["overall"]["srocc"] == pytest.approx(1 - 6 * 20 / (8 * 63))
    assert "0.762 [" in printed
    assert findings["by_distortion"]["dark"]["srocc"] == pytest.approx(1)
    assert findings["by_distortion"][ODD_LABEL]["krocc"] == pytest.approx(-1)
    assert findings["confusion"] == {
        "dark": {"dark": 4, "light": 0},
        ODD_LABEL: {"dark": 0, "light": 4},
    }
    last = list(csv.DictReader((out / "scores.csv").read_text().splitlines()))[-1]
    assert last["distortion"] == f"'{ODD_LABEL}"
    assert float(last["score"]) == pytest.approx(231 / 2.55, abs=0.03)  # the noise's mean is near 1
    for name in ("scatter", "confusion", "kernels"):
        with Image.open(out / f"{name}.png") as plot:
            assert np.ptp(plot.convert("L")) > 100


def test_one_distortion_on_a_falling_scale(evaluate):
    _, printed, _ = evaluate("--distortion", "dark", "--scale", 9, 0)
    assert printed.splitlines()[1].split()[:3] == ["all", "4", "-1.000"]


def test_a_stride_chosen_for_the_test(evaluate, tmp_path):
    assert evaluate("--stride", 8, "-o", tmp_path / "fine")[0] == 0
    findings = json.loads((tmp_path / "fine/report.json").read_text())
    assert findings["model"] == "brightness-stride8@1"
    assert findings["by_distortion"]["dark"]["srocc"] == pytest.approx(1)


def test_an_unreadable_image_is_named_and_the_rest_are_scored(evaluate, data):
    (data / "0.png").write_bytes(b"not a picture")
    status, printed, messages = evaluate()
    assert status == 3
    assert "0.png: left out" in messages
    assert printed.splitlines()[1].split()[:2] == ["all", "7"]


def test_missing_images_stop_it_before_scoring(evaluate, data):
    (data / "3.png").unlink()
    status, printed, messages = evaluate()
    assert (status, printed) == (2, "")
    assert messages.endswith(": 3.png\n")


def test_it_does_not_replace_other_files(evaluate, data, tmp_path):
    other = shutil.copytree(data, tmp_path / "other")
    for folder, cause in ((data, "is an input"), (other, "is not the folder of an evaluation")):
        status, _, messages = evaluate("-o", folder)
        assert (status, cause in messages) == (2, True)
        assert (folder / "labels.csv").exists()


def test_kernels_are_restored_from_int8(bundle):
    (kernels,) = first_layers(find_bundle(bundle)).values()
    np.testing.assert_allclose(kernels, np.full((8, 3, 32, 32), 1 / (3 * 32 * 32 * 255)), rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "shapes"),
    [("fan2018@1", [(50, 1, 3, 3), *[(50, 1, 7, 7)] * 4]), ("qualnet", [(64, 3, 7, 7)])],
)
def test_only_first_layers_are_shown(model, shapes):
    assert [kernels.shape for kernels in first_layers(find_bundle(model)).values()] == shapes


def test_kernels_are_found_in_the_quantised_default_model():
    kernels = first_layers(find_bundle("default@1"))["features"]
    assert kernels.shape == (48, 3, 6, 8)
    assert abs(kernels[6:].sum((2, 3))).max() < 1e-5  # all but six sum to zero in each colour


def test_help_needs_no_torch():
    code = "import sys; sys.modules['torch'] = None; from iqa_training.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "paper", "--help"], capture_output=True)
    assert done.returncode == 0
    assert b"--splits" in done.stdout
