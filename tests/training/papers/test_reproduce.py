"""Training, export and scoring on a tiny set."""

import dataclasses
import json

import pytest
import torch

from iqa_client import Client
from iqa_core.base.errors import OutputError
from iqa_training.datasets import open_dataset
from iqa_training.fitting import loop
from iqa_training.papers.catalogue import PAPERS, parse_options
from iqa_training.papers.networks.kang2014 import Kang2014
from iqa_training.papers.reproduce import reproduce

# Name -> steps and settings that are just enough to learn the tiny set.
QUICK = {
    "kang2014": (120, ["patch=16", "stride=16", "kernels=16"]),
    "fu2016": (100, ["kernels=24", "width=64"]),
    "fan2018": (30, ["classifier=A", "batch=16"]),
    "ma2020-c": (50, []),
    "ma2020-f": (50, []),
    "qualnet": (60, ["patch=32", "stride=32"]),
}


def run(name, dataset, out, steps=3, settings=(), **options):
    options = {"splits": 1} | options
    return reproduce(name, parse_options(name, settings), dataset, out, steps=steps, **options)


@pytest.mark.parametrize("name", PAPERS)
def test_every_network_learns(name, tiny_folder, resnet_weights, tmp_path):
    steps, settings = QUICK[name]
    kind = "blur"
    if name == "qualnet":  # from random weights, it takes hundreds of steps to see blur
        kind, settings = "dark", [*settings, f"weights={resnet_weights}"]
    tiny = open_dataset(tiny_folder, scale=(4, -1)).with_distortions([kind, "noise"])
    results = run(name, tiny, tmp_path, steps, settings)
    # Ratings have 4 levels, so with its ties even a perfect order gives only 0.97.
    assert results["median"]["srocc"] > 0.75
    assert list(results["by_distortion"]) == [kind, "noise"]
    assert json.loads((tmp_path / "results.json").read_text()) == results

    unseen = json.loads((tmp_path / "split-1.json").read_text())["test"][0]
    images = {image.path.stem[2:]: image.path for image in tiny.with_references([unseen]).images}
    with Client(model=tmp_path / "split-1") as client:
        good, bad, noisy = (client.score(images[n]) for n in (f"{kind}0", f"{kind}3", "noise3"))
    assert good.score > max(bad.score, noisy.score) + 10
    if name in ("fan2018", "qualnet"):
        assert (bad.distortion, noisy.distortion) == (kind, "noise")
        counts = results["splits"][0]["confusion"]
        right = counts[kind][kind] + counts["noise"]["noise"]
        assert results["mean"]["diagnosis_accuracy"] == right / 16


def test_an_interrupted_run_ends_like_an_unbroken_one(tiny, tmp_path, monkeypatch):
    arguments = {"steps": 10, "settings": QUICK["kang2014"][1]}
    run("kang2014", tiny, tmp_path / "unbroken", **arguments)

    taken, loss = [], Kang2014.loss

    def interrupted_once(self, patches, step, rng):
        taken.append(step)
        if len(taken) == 9:
            raise KeyboardInterrupt
        return loss(self, patches, step, rng)

    monkeypatch.setattr(Kang2014, "loss", interrupted_once)
    monkeypatch.setattr(loop, "_CHECKPOINT_INTERVAL_S", -1)
    with pytest.raises(KeyboardInterrupt):
        run("kang2014", tiny, tmp_path / "resumed", **arguments)
    run("kang2014", tiny, tmp_path / "resumed", **arguments)
    assert taken == [*range(9), 8, 9]
    unbroken, resumed = (tmp_path / n / "split-1/experts.onnx" for n in ("unbroken", "resumed"))
    assert unbroken.read_bytes() == resumed.read_bytes()


def test_a_folder_serves_one_run_which_may_gain_splits(tiny, tmp_path):
    first = run("kang2014", tiny, tmp_path)
    more = run("kang2014", tiny, tmp_path, splits=3)
    assert more["splits"][0] == first["splits"][0]
    models = ["kang2014", *(tmp_path / f"split-{n}" for n in (1, 2, 3))]
    assert len({Client(model=model).model_info().name for model in models}) == 4
    assert more["median"]["rmse"] == sorted(row["rmse"] for row in more["splits"])[1]
    with pytest.raises(ValueError, match="holds a run with seed 0, not 1"):
        run("kang2014", tiny, tmp_path, seed=1)
    with pytest.raises(ValueError, match="holds a run with data"):
        run("kang2014", tiny.with_distortions(["blur"]), tmp_path)
    with pytest.raises(OutputError, match="is not the folder of a run"):
        run("kang2014", tiny, tmp_path / "split-1")


def test_test_images_play_no_part_in_training(tiny, tmp_path):
    run("kang2014", tiny, tmp_path / "first", float32=True)
    held_out = json.loads((tmp_path / "first/split-1.json").read_text())["test"]
    other = tiny.images[-1].path
    images = [
        dataclasses.replace(i, rating=-i.rating, path=other) if i.reference in held_out else i
        for i in tiny.images
    ]
    run("kang2014", dataclasses.replace(tiny, images=images), tmp_path / "second", float32=True)
    first, second = (tmp_path / n / "split-1/experts.onnx" for n in ("first", "second"))
    assert first.read_bytes() == second.read_bytes()


def test_a_classifier_needs_every_image_labelled(tiny, tmp_path):
    images = (dataclasses.replace(tiny.images[0], distortion=None), *tiny.images[1:])
    with pytest.raises(ValueError, match=r"0-blur0\.png: has no distortion"):
        run("fan2018", dataclasses.replace(tiny, images=images), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_weights_that_hold_code_are_refused(tiny, tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save({"conv1.weight": MakesAFile()}, tmp_path / "weights.pth")
    with pytest.raises(ValueError, match=r"weights\.pth: not a plain file of ResNet-18 weights"):
        run("qualnet", tiny, tmp_path / "run", settings=[f"weights={tmp_path / 'weights.pth'}"])
    assert not (tmp_path / "ran").exists()
