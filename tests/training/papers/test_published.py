"""Training as the papers describe it."""

import json
import sys

import numpy as np
import pytest
import torch

from iqa_core.bundles.manifest import Grid
from iqa_training import cli
from iqa_training.datasets.splits import held_out_by
from iqa_training.papers import optimising
from iqa_training.papers.catalogue import PAPERS, build, parse_options
from iqa_training.papers.options import Options
from iqa_training.papers.patches import Patches
from iqa_training.papers.reproduce import reproduce

SMALL_FU = ["kernels=24", "width=64"]


def published(name, *settings):
    return parse_options(name, settings, as_published=True)


@pytest.mark.parametrize(
    ("name", "kind", "epoch", "expected"),
    [
        ("kang2014", torch.optim.SGD, 2, {"lr": 0.081, "momentum": 0.82, "weight_decay": 0}),
        ("fan2018", torch.optim.SGD, 0, {"lr": 0.01, "weight_decay": 5e-4}),
        ("ma2020-c", torch.optim.Adam, 30, {"lr": 1e-4}),
        ("qualnet", torch.optim.Adam, 2, {"lr": 2e-4}),
        ("qualnet", torch.optim.Adam, 49, {"lr": 2e-4 * 0.98**16}),
    ],
)
def test_the_optimiser_has_the_papers_settings(name, kind, epoch, expected):
    options = published(name)
    optimiser = optimising.optimiser([torch.nn.Parameter(torch.zeros(1))], options)
    settings = optimiser.defaults | optimising.schedule(options)((epoch + 0.5) / options.epochs)
    assert isinstance(optimiser, kind)
    assert {key: settings[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", PAPERS)
def test_a_published_step_reaches_every_weight(name, tiny, tmp_path):
    options = published(name, *(["patch=64"] if name == "qualnet" else ["batch=4"]))
    network = build(name, options, tiny.distortions)
    patches = Patches(tiny, network.side, network.grid, options, tmp_path)
    network.loss(patches, 0, np.random.default_rng(0)).backward()
    assert all(weights.grad.any() for weights in network.parameters() if weights.ndim > 1)


def test_an_epoch_shows_each_tile_once_and_the_next_has_another_order(tiny, tmp_path):
    options, rng = Options(sampling="tiles", mirror=False), np.random.default_rng(0)
    patches = Patches(tiny, 32, Grid("patches", 32), options, tmp_path).with_labels([1])
    tiles = [
        image.read()[top : top + 32, left : left + 32].tobytes()
        for image in tiny.with_distortions(["noise"]).images
        for top in (0, 32)
        for left in (0, 32)
    ]
    assert patches.steps_per_epoch(16) == 10
    seen = [p.numpy().tobytes() for step in range(20) for p in patches.batch(step, rng, 16).pixels]
    assert sorted(seen[:160]) == sorted(seen[160:]) == sorted(tiles)
    assert seen[:160] != seen[160:]
    assert patches.batch(3, rng, 16).pixels[0].numpy().tobytes() == seen[48]  # as on resuming


def test_one_flag_selects_the_paper_and_others_amend_it(tiny_folder, tmp_path, monkeypatch):
    words = ["paper", "ma2020-c", tiny_folder, "--as-published", "--set", "epochs=2"]
    monkeypatch.setattr(sys, "argv", ["iqa-train", *map(str, words), "-o", str(tmp_path)])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["options"]["batch"], len(results["splits"])) == (128, 1)
    # 6 scenes of 12 images of 4 tiles are 3 batches.
    assert torch.load(tmp_path / "split-1.pt", weights_only=True)["done"] == 2 * 3


def test_fu_classifies_levels_on_a_split_by_image(tiny, tmp_path):
    options = parse_options("fu2016", [*SMALL_FU, "classes=5", "split_by=image"])
    results = reproduce("fu2016", options, tiny, tmp_path, splits=1, steps=150)
    assert results["mean"]["level_accuracy"] > 0.6  # chance is 0.25
    assert results["mean"]["srocc"] > 0.85
    held_out = held_out_by(tiny, tmp_path / "split-1.json")
    assert len(held_out.images) == results["splits"][0]["images"] == 20
    assert len(held_out.references) > 5  # by reference, 20 images would be of 3 scenes


def test_cnn_avg_differs_from_kangs_network_only_in_its_second_pooling():
    kang, average = (
        build("kang2014", parse_options("kang2014", settings), ()).eval()
        for settings in ([], ["pooling=max+average"])
    )
    average.load_state_dict(kang.state_dict())
    pixels = torch.randint(256, (2, 38, 38, 3), dtype=torch.uint8)
    maps = kang.convolution(kang.contrast(pixels))
    expected = kang.regression(torch.cat([maps.amax((2, 3)), maps.mean((2, 3))], 1))
    torch.testing.assert_close(average.outputs(pixels), expected)
