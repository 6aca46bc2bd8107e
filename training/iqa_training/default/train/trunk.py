"""The two frozen graphs that the heads read, taken from a bundle or made afresh."""

import functools
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from iqa_core.base.arrays import Pixels, Tensors
from iqa_core.bundles.bundle import find_bundle
from iqa_training import damage
from iqa_training.default import export
from iqa_training.default.cache import cached, in_shards, key_of
from iqa_training.default.data import crops, drawn, samples, scenes
from iqa_training.default.data.features import Trunk
from iqa_training.default.data.sources import Sources
from iqa_training.default.model import context, detail
from iqa_training.default.recipe import Recipe, Stream
from iqa_training.default.train import detail as train_detail
from iqa_training.fitting.shards import load_shards, make_shards

_CROP_SETS_PER_SHARD = 500
_CALIBRATION = Stream(
    groups=48, sources={"any_rated": 5, "micrograph": 0.5, "screenshot": 0.5}, edits={"any": 0.5}
)
_CROPS_SEED, _CALIBRATION_SEED = 1, 4


def find_or_make_trunk(recipe: Recipe, sources: Sources, work: Path) -> Trunk:
    """Find the trunk that the recipe names, or make one and keep it under `work`.

    Raises:
        ModelError: The bundle to start from is unknown or damaged.
        ValueError: It lacks one of the two export.
    """
    if recipe.trunk.start_from:
        return _of_bundle(recipe.trunk.start_from)
    folder = _folder(recipe, sources, work)
    return Trunk(
        cached(folder / "features.onnx", lambda: _make_detail_graph(recipe, sources, folder)),
        cached(folder / "context.onnx", lambda: _make_context_graph(recipe, sources)),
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
            crops.make_crops,
            sources,
            recipe.edits["any"],
            len(part),
            (recipe.seed, _CROPS_SEED, shard),
        )
        for shard, part in enumerate(in_shards(recipe.trunk.crop_sets, _CROP_SETS_PER_SHARD))
    }
    shards = [load_shards([path]) for path in make_shards(folder / "crops", makers)]
    network = train_detail.train_detail(
        shards, recipe.trunk.detail_steps, recipe.seed, folder / "detail.pt"
    )
    return export.detail_graph(network, _calibration_images(recipe, sources))


def _make_context_graph(recipe: Recipe, sources: Sources) -> bytes:
    network = context.ContextNetwork()
    network.load_published()
    return export.context_graph(network, _calibration_images(recipe, sources))


def _calibration_images(recipe: Recipe, sources: Sources) -> list[Pixels]:
    rng = np.random.default_rng([recipe.seed, _CALIBRATION_SEED])
    numbers = range(_CALIBRATION.groups)
    groups = (samples.make_group(_CALIBRATION, recipe.edits, sources, n, rng)[1] for n in numbers)
    return [sample.pixels for group in groups for sample in group]
