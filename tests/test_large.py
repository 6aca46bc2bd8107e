"""The shipped `large`, with its real backbone. The model card has its figures."""

import behaviour
import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle
from iqa_training import cli
from iqa_training.datasets import open_dataset
from iqa_training.evaluation.statistics import srocc


@pytest.fixture(scope="module")
def large():
    with Client(model="large") as client:
        yield client


@pytest.fixture(scope="module")
def client():
    with Client(model="default@3") as client:
        yield client


def test_it_has_the_defaults_labels_maps_and_scale(large, client, examples):
    for ours, default in zip(large.score_many(examples), client.score_many(examples), strict=True):
        assert list(ours.distortions) == list(default.distortions)
        assert [f.label for f in ours.findings] == [f.label for f in default.findings]
        assert ours.score == pytest.approx(default.score, abs=10)
        shifted = default.quality_map + ours.score - default.score
        assert ours.quality_map == pytest.approx(shifted.clip(0, 100), abs=1)


def test_it_ranks_real_photos_and_not_as_the_default_does(large, client, data):
    sample = open_dataset(data / "biq2021-sample")
    paths = [image.path for image in sample.images[::10]]
    ours, default = (behaviour.scores(model, paths) for model in (large, client))
    assert srocc(ours, sample.qualities()[::10]) > 0.75
    assert np.abs(ours - default).mean() > 0.5


def test_triton_gives_the_same_result(large, start_triton, examples):
    served = Client(start_triton("--model", "large").address, model="large")
    theirs, ours = (model.score(examples / "smudged.png") for model in (served, large))
    assert theirs.model == ours.model
    assert theirs.quality_map == pytest.approx(ours.quality_map, abs=0.01)


def test_a_tensorrt_repository_has_the_backbone_with_its_weights(command, tmp_path):
    done = command("iqa-server", "build", tmp_path, "--backend=tensorrt", "--model=large")
    assert done.returncode == 0, done.stderr
    (graph,) = tmp_path.glob("*.backbone/**/*.onnx")
    assert 100e6 < graph.stat().st_size < 150e6  # 65 million weights in fp16


def test_it_can_be_fine_tuned(picture, tmp_path):
    (tmp_path / "rated").mkdir()
    for number in range(10):
        crop = behaviour.blur(picture[100:228, 40 * number :][:, :128], 0.1 + number / 3)
        Image.fromarray(crop).save(tmp_path / f"rated/{number}.png")
    rows = "".join(f"{number}.png,{30 - 2 * number}\n" for number in range(10))
    (tmp_path / "rated/ratings.csv").write_text("image,rating\n" + rows)
    line = ["finetune", tmp_path / "rated", "-o", tmp_path / "mine", "--scale", 0, 100]
    CliRunner().invoke(cli.app, [*map(str, line), "--model=large"], catch_exceptions=False)

    assert find_bundle(tmp_path / "mine").manifest.has_download
    assert Client(model=tmp_path / "mine").score(tmp_path / "rated/5.png").score == pytest.approx(
        20, abs=8
    )
