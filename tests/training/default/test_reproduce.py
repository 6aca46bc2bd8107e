"""From the data folders to the bundles."""

import json
import re

import pytest
from PIL import Image
from typer.testing import CliRunner

from iqa_client import Client
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_training import cli
from iqa_training.default import reproduce
from iqa_training.default.data import store
from iqa_training.default.data.sources import find_sources
from iqa_training.default.model.context import (
    CONTEXT_SIZE,
    RESAMPLING,
    THUMBNAIL_SIDE,
    ContextNetwork,
)
from iqa_training.default.model.detail import FEATURES, GRID
from iqa_training.default.recipe import load_recipe
from iqa_training.default.train import trunk
from iqa_training.fitting import shards


def test_one_call_makes_both_bundles_and_a_second_reuses_only_what_still_holds(
    tiny_data, tiny_recipe, tmp_path, monkeypatch, picture
):
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)  # each worker has to import torch
    work = tmp_path / "work"

    def train(name, recipe, *flags):
        line = [
            "default",
            tiny_data,
            "-o",
            tmp_path / name,
            "--work",
            work,
            "--recipe",
            recipe,
            *flags,
        ]
        logs.append(CliRunner().invoke(cli.app, [*map(str, line)], catch_exceptions=False).stderr)
        return Client(model=tmp_path / name).score(picture)

    logs = []
    first = train("first", tiny_recipe(), "--version", 7, "--fast-out", tmp_path / "fast")
    fast = Client(model=tmp_path / "fast").score(picture)
    assert (first.model, first.quality_map.shape) == ("default@7", (14, 20))
    assert re.fullmatch(r"fast@\d{14}", fast.model)
    assert list(fast.distortions) == list(first.distortions)
    assert not (tmp_path / "fast/context.onnx").exists()
    losses = ("labels", "rating", "score", "difference", "ranking", "map", "uncertainty", "gate")
    assert all(f" {name} " in logs[0] for name in losses)

    times = {path: path.stat().st_mtime_ns for path in work.rglob("*.*")}
    second = train("second", tiny_recipe("losses.rating = 0"))
    (new,) = set(work.rglob("*.*")) - times.keys()
    assert new.name.startswith("default-experts-")
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert second.model not in (first.model, "default@3")
    assert second.score != first.score


def test_features_are_keyed_by_all_that_decides_them(tiny_data, tiny_recipe, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "make_shards", lambda folder, makers: [folder / n for n in makers])

    def changed(more=""):
        recipe, sources = (
            load_recipe(tiny_recipe(more)),
            find_sources(tiny_data, 0.4, False),
        )
        graphs = trunk.find_or_make_trunk(recipe, sources, tmp_path)
        found = store.find_or_make_shards(recipe, sources, graphs, tmp_path, held_out=False)
        return {name for name, paths in found.items() if paths != first.setdefault(name, paths)}

    first = {}
    assert changed() == changed("experts.rate = 1\nstreams.clean.weight = 9") == set()
    assert changed("edits.microscope.steps = 3") == {"microscopy"}
    assert changed("seed = 1") == first.keys()
    Image.new("RGB", (300, 300)).save(find_sources(tiny_data, 0.4, False).lossless[0])
    assert changed() == first.keys()


def test_a_damaged_source_is_named_before_anything_is_made(tiny_data, tiny_recipe, tmp_path):
    damaged = find_sources(tiny_data, 0.4, True).large_jpegs[-1]
    damaged.write_bytes(damaged.read_bytes()[:-200])
    with pytest.raises(ValueError, match=f"{re.escape(str(damaged))}: .*truncated"):
        reproduce.find_or_make_features(load_recipe(tiny_recipe()), tiny_data, tmp_path / "w")
    assert not (tmp_path / "w").exists()


def test_the_trunk_can_be_made_afresh(tiny_data, tiny_recipe, tmp_path, monkeypatch, picture):
    monkeypatch.setattr(ContextNetwork, "load_published", lambda self: None)
    shallow = {"_BLOCKS": 4, "_CLASS_TOKEN_OF": (1, 2), "_MEAN_TOKEN_OF": (0, 1, 2)}
    for name, value in shallow.items():
        monkeypatch.setattr(f"iqa_training.default.model.context.{name}", value)
    monkeypatch.setattr(trunk, "_CALIBRATION", trunk.Stream(1, sources={"clean": 1}))
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)
    recipe = load_recipe(
        tiny_recipe('trunk = { start_from = "", crop_sets = 10, detail_steps = 3 }')
    )
    sources = find_sources(tiny_data, 0.4, False)
    graphs = trunk.find_or_make_trunk(recipe, sources, tmp_path / "work")
    (cells,) = OnnxGraph(graphs.features, 1)({"PIXELS": cut_whole(picture, GRID)}).values()
    small = thumbnail(picture, THUMBNAIL_SIDE, RESAMPLING)[None]
    (context,) = OnnxGraph(graphs.context, 1)({"THUMBNAIL": small}).values()
    assert (cells.shape, context.shape) == ((14 * 20, FEATURES), (1, CONTEXT_SIZE))

    # A work folder of the first release has its checkpoint at the top, and goes on from it.
    old, detail = graphs.features.parent, graphs.features.read_bytes()
    graphs.features.unlink()
    note = {"format": 1, "seed": 0, "validation_share": 0.4, "crop_sets": 10, "detail_steps": 3}
    (old / "recipe.json").write_text(json.dumps(note))
    assert trunk.find_or_make_trunk(recipe, sources, old) == graphs
    assert graphs.features.read_bytes() == detail
