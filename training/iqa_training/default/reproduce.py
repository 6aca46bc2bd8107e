"""From the data folders to the default bundle. A step whose output is kept is skipped."""

import functools
import json
from collections.abc import Callable
from pathlib import Path

import msgspec
import numpy as np
import torch

from iqa_core.base.arrays import Pixels, Tensors
from iqa_core.base.files import replacing
from iqa_core.bundles.manifest import Calibration
from iqa_training.damage import LABELS
from iqa_training.default import graphs, samples, scenes
from iqa_training.default.context import THUMBNAIL_SIDE, ContextNetwork
from iqa_training.default.crops import make_crops
from iqa_training.default.features import KINDS, make_features
from iqa_training.default.recipe import Recipe
from iqa_training.default.sources import Sources, find_sources
from iqa_training.default.targets import Table, add_targets
from iqa_training.default.train_detail import train_detail
from iqa_training.default.train_heads import add_probabilities, train_classifier, train_experts
from iqa_training.default.validation import validate
from iqa_training.export import check_bundle_target, write_bundle
from iqa_training.fitting.shards import load_shards, make_shards
from iqa_training.progress import say

_DESCRIPTION = "Real photos, lab damage, microscopy and screenshots, on one scale"
_CROP_SETS_PER_SHARD = 500
_SCENES_PER_SHARD = {
    "rated": 400,
    "clean": 100,
    "large": 20,
    "micrograph": 130,
    "screenshot": 70,
    "resaved": 400,
    "focus": 130,
    "joined": 200,
    "rare": 200,
    "slide": 130,
    "spoilt": 200,
}
_CALIBRATION_SCENES = 40
_CROPS, _TRAINING, _VALIDATION, _CALIBRATION = range(1, 5)  # separate random streams
# The heads' own checkpoints notice a change to these; the rest decide what is cached.
_LATE_SETTINGS = ("version", "classifier_steps", "expert_steps")


def reproduce(recipe: Recipe, data: Path, work: Path, out: Path) -> None:
    check_bundle_target(out)
    training, held_out = (
        find_sources(data, recipe.validation_share, side) for side in (False, True)
    )
    _claim(work, recipe)
    frozen = {
        "features": _kept(
            work / "features.onnx", lambda: _make_detail_graph(recipe, training, work)
        ),
        "context": _kept(work / "context.onnx", lambda: _make_context_graph(recipe, training)),
    }
    table = _features(recipe, training, work, _TRAINING)
    held_out_table = _features(recipe, held_out, work, _VALIDATION)

    classifier = train_classifier(
        table, recipe.classifier_steps, recipe.seed, work / "classifier.pt"
    )
    table = add_probabilities(table, classifier)
    experts = train_experts(table, recipe.expert_steps, recipe.seed, work / "experts.pt")

    figures = validate(add_probabilities(held_out_table, classifier), experts)
    for name, value in figures.items():
        say(f"validation {name}: {value:.3f}")
    write_bundle(
        out,
        frozen
        | {"classifier": graphs.head_graph(classifier), "experts": graphs.head_graph(experts)},
        name="default",
        version=recipe.version,
        description=_DESCRIPTION,
        grid=graphs.GRID,
        thumbnail_side=THUMBNAIL_SIDE,
        labels=LABELS,
        calibration=Calibration(spread_gain=round(figures["spread_gain"], 1)),
    )
    say(f"Wrote {out}")


def _make_detail_graph(recipe: Recipe, sources: Sources, work: Path) -> bytes:
    makers: dict[str, Callable[[], Tensors]] = {
        f"{shard:03}": functools.partial(
            make_crops, sources, len(part), (recipe.seed, _CROPS, shard)
        )
        for shard, part in enumerate(_parts(recipe.crop_sets, _CROP_SETS_PER_SHARD))
    }
    crops = [load_shards([path]) for path in make_shards(work / "crops", makers)]
    network = train_detail(crops, recipe.detail_steps, recipe.seed, work / "detail.pt")
    return graphs.detail_graph(network, _calibration_images(recipe, sources))


def _make_context_graph(recipe: Recipe, sources: Sources) -> bytes:
    network = ContextNetwork()
    network.load_published()
    return graphs.context_graph(network, _calibration_images(recipe, sources))


def _calibration_images(recipe: Recipe, sources: Sources) -> list[Pixels]:
    rng = np.random.default_rng([recipe.seed, _CALIBRATION])
    chosen = [scenes.rated_photo(*pair) for pair in sources.rated[:_CALIBRATION_SCENES]]
    for kind in ("micrograph", "screenshot") * (_CALIBRATION_SCENES // 10):
        chosen.append(scenes.UNRATED_KINDS[kind](sources, (400, 400), rng))
    damaged = [samples.ladder(scene, 1, rng)[0] for scene in chosen]
    return [scene.pixels for scene in chosen] + [sample.pixels for sample in damaged]


def _features(recipe: Recipe, sources: Sources, work: Path, stream: int) -> Table:
    is_training = stream == _TRAINING
    makers: dict[str, Callable[[], Tensors]] = {}
    for kind in KINDS:
        count = recipe.scenes(kind)
        if kind == "rated":
            count = min(count, len(sources.rated))
        elif not is_training:
            count = max(1, round(count * recipe.validation_share))
        for shard, numbers in enumerate(_parts(count, _SCENES_PER_SHARD[kind])):
            arguments = (sources, work, kind, numbers, (recipe.seed, stream))
            makers[f"{kind}-{shard:03}"] = functools.partial(make_features, *arguments)
    folder = work / ("training-features" if is_training else "validation-features")
    columns = load_shards(make_shards(folder, makers))
    return add_targets({key: torch.from_numpy(values) for key, values in columns.items()})


def _parts(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _kept(path: Path, make: Callable[[], bytes]) -> bytes:
    if not path.exists():
        made = make()
        with replacing(path) as partial:
            partial.write_bytes(made)
    return path.read_bytes()


def _claim(work: Path, recipe: Recipe) -> None:
    """Refuse to mix what another recipe left in `work` into this run."""
    work.mkdir(parents=True, exist_ok=True)
    settings = {k: v for k, v in msgspec.structs.asdict(recipe).items() if k not in _LATE_SETTINGS}
    stamp = json.dumps({"format": 1, **settings}, indent=1).encode()
    if json.loads(_kept(work / "recipe.json", lambda: stamp)) != json.loads(stamp):
        raise ValueError(f"{work}: was made with other settings; name a new folder with --work")
