"""Adapting a model to a user's ratings."""

import json
import re

import behaviour
import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from iqa_client import Client
from iqa_training import cli


def finetune(images, ratings, folder, *flags):
    """Returns the SROCC before and after. The bundle is `folder / "mine"`."""
    (folder / "rated").mkdir()
    for number, pixels in enumerate(images):
        Image.fromarray(pixels).save(folder / f"rated/{number}.png", compress_level=1)
    rows = "".join(f"{number}.png,{rating}\n" for number, rating in enumerate(ratings))
    (folder / "rated/ratings.csv").write_text("image,rating\n" + rows)
    line = ["finetune", folder / "rated", "-o", folder / "mine", "--name", "mine", *flags]
    done = CliRunner().invoke(cli.app, [*map(str, line)], catch_exceptions=False)
    return [float(line.split()[1]) for line in done.stdout.splitlines()[-2:]]


def crops(picture, count, rng):
    return [picture[top:, left:][:96, :96] for top, left in rng.integers(100, 300, (count, 2))]


@pytest.mark.parametrize("model", ["default", "fast"])
def test_it_learns_a_taste_that_the_model_lacks(command, picture, tmp_path, model):
    rng = np.random.default_rng(0)
    warmths = rng.random(80)
    gains = [(0.6 + 0.4 * warmth, 0.8, 1 - 0.4 * warmth) for warmth in warmths]
    images = map(
        behaviour.as_pixels, np.multiply(crops(picture, 80, rng), np.array(gains)[:, None, None])
    )
    before, after = finetune(images, 1 + 4 * warmths, tmp_path, "--scale", 1, 5, "--model", model)
    assert after > max(0.7, before + 0.1)
    bundle = tmp_path / "mine"
    assert re.fullmatch(r"mine@\d{14}", Client(model=bundle).score(picture).model)
    assert (bundle / "context.onnx").exists() == (model == "default")
    built = command("iqa-server", "build", tmp_path / "m", "--backend=tensorrt", "--model", bundle)
    assert built.returncode == 0


def test_findings_and_intervals_follow_the_users_scale(picture, weighted_mean, tmp_path):
    """This user agrees with the model, give or take 1.5 points, but rates from 60 to 85."""
    rng, base = np.random.default_rng(0), Client(model="fast@2")
    images = [behaviour.blur(crop, 3 * rng.random()) for crop in crops(picture, 260, rng)]
    ratings = 60 + behaviour.scores(base, images) / 4 + rng.normal(0, 1.5, 260)
    finetune(images[:160], ratings[:160], tmp_path, "--scale", 0, 100, "--model", "fast")
    mine = Client(model=tmp_path / "mine")

    low, high = np.transpose([result.interval for result in mine.score_many(images[160:])])
    assert 0.8 <= np.mean((low <= ratings[160:]) & (ratings[160:] <= high)) <= 0.98
    assert np.mean(high - low) < 8
    spoilt = picture.copy()
    spoilt[224:, 320:] = behaviour.noise(picture, 20)[224:, 320:]
    result = mine.score(spoilt)
    original = base.score(spoilt)
    (before,), (after,) = original.findings, result.findings
    assert (after.label, after.box) == ("noise", pytest.approx(before.box, abs=32))
    assert after.score == pytest.approx(60 + before.score / 4, abs=4)
    assert weighted_mean(result, tmp_path / "mine", spoilt) == pytest.approx(result.score, abs=0.01)
    departures = (original.quality_map - original.score) / 4
    assert result.quality_map - result.score == pytest.approx(departures, abs=1.5)
    manifest = json.loads((tmp_path / "mine/manifest.json").read_text())
    assert manifest["blank"]["max_score"] == pytest.approx(60 + 19 / 4, abs=2)


@pytest.mark.parametrize("model", ["default@2", "kang2014"])
def test_another_kind_of_model_is_refused(picture, tmp_path, model):
    with pytest.raises(ValueError, match=f"{model}: cannot be adapted"):
        finetune([picture], [1], tmp_path, "--scale", 0, 5, "--model", model)
