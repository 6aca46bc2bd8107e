"""The two frozen graphs that the heads read: taken from a bundle, or made afresh."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iqa_core.base.arrays import Pixels, Tensors
from iqa_core.bundles.bundle import find_bundle
from iqa_training import damage
from iqa_training.default import (
    context,
    crops,
    detail,
    drawn,
    graphs,
    samples,
    scenes,
    train_detail,
)
from iqa_training.default.cache import in_shards, kept, key_of
from iqa_training.default.recipe import Recipe
from iqa_training.default.sources import Sources
from iqa_training.fitting.shards import load_shards, make_shards

_CROP_SETS_PER_SHARD = 500
_CALIBRATION_SCENES = 40
_CROPS, _CALIBRATION = 1, 4  # separate random streams


class Trunk(NamedTuple):
    """The graphs' files, named as their stages are."""

    features: Path
    context: Path

    def checksums(self) -> list[str]:
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in self]


def find_or_make_trunk(recipe: Recipe, sources: Sources, work: Path) -> Trunk:
    """The trunk that the recipe asks for. What is made is kept under `work`.

    Raises:
        ModelError: The bundle to start from is unknown or damaged.
        ValueError: It lacks one of the two graphs.
    """
    if recipe.trunk.start_from:
        return _of_bundle(recipe.trunk.start_from)
    folder = _folder(recipe, sources, work)
    return Trunk(
        kept(folder / "features.onnx", lambda: _make_detail_graph(recipe, sources, folder)),
        kept(folder / "context.onnx", lambda: _make_context_graph(recipe, sources)),
    )


def _of_bundle(model: str) -> Trunk:
    bundle = find_bundle(model)
    stages = {stage.name: stage for stage in bundle.manifest.stages}
    if missing := set(Trunk._fields) - stages.keys():
        raise ValueError(f"{model}: has no `{missing.pop()}` stage to start from")
    for name in Trunk._fields:
        bundle.check(stages[name])
    return Trunk(*(bundle.file(stages[name]) for name in Trunk._fields))


def _folder(recipe: Recipe, sources: Sources, work: Path) -> Path:
    settings = {
        "seed": recipe.seed,
        "validation_share": recipe.validation_share,
        "crop_sets": recipe.trunk.crop_sets,
        "detail_steps": recipe.trunk.detail_steps,
    }
    # The first release kept these steps in `work` itself, beside a note of its settings.
    note = work / "recipe.json"
    if note.exists() and settings.items() <= json.loads(note.read_bytes()).items():
        return work
    code = (damage, drawn, scenes, samples, crops, detail, train_detail, context)
    return work / f"trunk-{key_of(settings, sources.fingerprint, code)}"


def _make_detail_graph(recipe: Recipe, sources: Sources, folder: Path) -> bytes:
    makers: dict[str, Callable[[], Tensors]] = {
        f"{shard:03}": functools.partial(
            crops.make_crops, sources, len(part), (recipe.seed, _CROPS, shard)
        )
        for shard, part in enumerate(in_shards(recipe.trunk.crop_sets, _CROP_SETS_PER_SHARD))
    }
    made = [load_shards([path]) for path in make_shards(folder / "crops", makers)]
    network = train_detail.train_detail(
        made, recipe.trunk.detail_steps, recipe.seed, folder / "detail.pt"
    )
    return graphs.detail_graph(network, _calibration_images(recipe, sources))


def _make_context_graph(recipe: Recipe, sources: Sources) -> bytes:
    network = context.ContextNetwork()
    network.load_published()
    return graphs.context_graph(network, _calibration_images(recipe, sources))


def _calibration_images(recipe: Recipe, sources: Sources) -> list[Pixels]:
    rng = np.random.default_rng([recipe.seed, _CALIBRATION])
    chosen = [scenes.rated_photo(*pair) for pair in sources.rated[:_CALIBRATION_SCENES]]
    for make in (scenes.micrograph, scenes.screenshot) * (_CALIBRATION_SCENES // 10):
        chosen.append(make(sources, (400, 400), rng))
    damaged = [samples.ladder(scene, 1, rng)[0] for scene in chosen]
    return [scene.pixels for scene in chosen] + [sample.pixels for sample in damaged]
