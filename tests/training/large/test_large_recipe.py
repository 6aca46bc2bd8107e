"""From the data folders to a `large` bundle, with the real backbone."""

import pytest
from typer.testing import CliRunner

from iqa_client import Client
from iqa_training import cli
from iqa_training.fitting import shards


def test_the_bundle_scores_and_holds_no_published_weights(
    tiny_data, tiny_recipe, tmp_path, monkeypatch, picture, weighted_mean
):
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)  # each worker has to import torch
    out, recipe = tmp_path / "large", tiny_recipe("large.photos = 3")
    line = ["large", tiny_data, "-o", out, "--work", tmp_path / "work", "--recipe", recipe]
    CliRunner().invoke(cli.app, [*map(str, line), "--version=4"], catch_exceptions=False)

    result = Client(model=out).score(picture)
    assert result.model == "large@4"
    assert result.score == pytest.approx(weighted_mean(result, out, picture), abs=0.01)
    assert (out / "backbone.onnx").stat().st_size < 200_000
