"""From the data folders to the `default` and `fast` bundles. A step that is kept is skipped."""

import copy
import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import torch

from iqa_core.base.arrays import Tensors
from iqa_core.base.cores import usable_cores
from iqa_core.bundles.manifest import FORMAT, Calibration, Fusion
from iqa_core.pipeline import borders, preprocess
from iqa_training import damage
from iqa_training.default import (
    batches,
    collages,
    compositions,
    drawn,
    features,
    graphs,
    groups,
    heads,
    losses,
    pooling,
    prediction,
    samples,
    scenes,
    softness,
    targets,
    train_heads,
)
from iqa_training.default.cache import in_shards, key_of
from iqa_training.default.context import THUMBNAIL_SIDE
from iqa_training.default.groups import Kind
from iqa_training.default.prediction import add_probabilities
from iqa_training.default.recipe import Recipe
from iqa_training.default.second_opinion import add_second_opinion
from iqa_training.default.sources import Sources, find_sources
from iqa_training.default.table import Table
from iqa_training.default.trunk import Trunk, find_or_make_trunk
from iqa_training.default.validation import MOST_REACH, validate
from iqa_training.default.versions import own_version
from iqa_training.export import check_bundle_target, write_bundle
from iqa_training.fitting.shards import load_shards, make_shards
from iqa_training.progress import say

_GROUPS_PER_SHARD, _LARGE_GROUPS_PER_SHARD = 100, 20
_TRAINING, _VALIDATION = 2, 3  # separate random streams
_FEATURES_CODE = (
    damage,
    drawn,
    softness,
    scenes,
    samples,
    compositions,
    groups,
    features,
    pooling,
    borders,
    preprocess,
)
_HEADS_CODE = (targets, batches, collages, heads, prediction, losses, train_heads)


class Model(NamedTuple):
    """One bundle to make."""

    name: str
    description: str
    with_context: bool
    out: Path
    version: int | None


class Features(NamedTuple):
    """What the heads learn from. Each pair is the training side, and then the held-out one."""

    trunk: Trunk
    shards: tuple[list[Path], list[Path]]
    subsets: tuple[list[int], list[int]]
    """Of BIQ2021, for each rated photo."""


def default_model(out: Path, version: int | None) -> Model:
    description = "Real photos, lab damage, microscopy and screenshots"
    return Model("default", description, True, out, version)


def fast_model(out: Path, version: int | None) -> Model:
    description = "The default's labels and scale from detail alone, for live views and large sets"
    return Model("fast", description, False, out, version)


def reproduce(recipe: Recipe, data: Path, work: Path, models: list[Model]) -> None:
    """Make the features once, and then each model's heads, side by side.

    Args:
        recipe: The settings.
        data: The folder that holds the training sets.
        work: Where each step's output is kept, under a key of all that went into it.
        models: The bundles to write.

    Raises:
        FileNotFoundError: A training set is missing.
        FileExistsError: A bundle would replace a folder that is no bundle.
    """
    for model in models:
        check_bundle_target(model.out)
    make = functools.partial(_make_bundle, recipe, find_or_make_features(recipe, data, work), work)
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        for model in pool.map(make, models):
            say(f"Wrote {model.name}@{model.version} to {model.out}")


def find_or_make_features(recipe: Recipe, data: Path, work: Path) -> Features:
    training, held_out = (find_sources(data, recipe.validation_share, s) for s in (False, True))
    training.check_images()
    held_out.check_images()
    trunk = find_or_make_trunk(recipe, training, work)
    shards = (
        _make_features(recipe, training, trunk, work, _TRAINING),
        _make_features(recipe, held_out, trunk, work, _VALIDATION),
    )
    return Features(trunk, shards, (training.subsets, held_out.subsets))


def load_table(shards: list[Path]) -> Table:
    return targets.add_targets({key: torch.from_numpy(v) for key, v in load_shards(shards).items()})


def _make_features(
    recipe: Recipe, sources: Sources, trunk: Trunk, work: Path, stream: int
) -> list[Path]:
    seed, makers = (recipe.seed, stream), dict[str, Callable[[], Tensors]]()
    for kind in Kind:
        count, most = recipe.scenes_of(kind).groups, groups.most_groups(kind, sources)
        if most is not None:
            count = min(count, most)
        elif stream == _VALIDATION:
            count = max(1, round(count * recipe.validation_share))
        size = _LARGE_GROUPS_PER_SHARD if kind in groups.LARGE_PHOTOS else _GROUPS_PER_SHARD
        for numbers in in_shards(count, size):
            name = f"{kind.name.lower()}-{numbers.start}-{numbers.stop}"
            makers[name] = functools.partial(
                features.make_features, sources, trunk, kind, numbers, seed
            )
    key = key_of(seed, sources.fingerprint, trunk.checksums(), _FEATURES_CODE)
    return make_shards(work / f"features-{key}", makers)


def _make_bundle(recipe: Recipe, made: Features, work: Path, model: Model) -> Model:
    trunk, shards, subsets = made
    torch.set_num_threads(1)  # the heads are too small to gain from more, and results would vary
    table, held_out = map(load_table, shards)
    made_from = [f"{path.parent.name}/{path.name}" for path in shards[0]]
    key = key_of(made_from, recipe.scenes, recipe.classifier, _HEADS_CODE)
    checkpoints = (
        work / f"{model.name}-classifier-{key}.pt",
        work / f"{model.name}-experts-{key_of(key, recipe.experts)}.pt",
    )
    classifier, experts = train_heads.train_both(table, recipe, model.with_context, checkpoints)

    trial = copy.deepcopy(experts)
    add_second_opinion(trial, [table], subsets[0], recipe.second_opinion)
    figures = validate(add_probabilities(held_out, classifier), trial)
    say("\n".join(f"{model.name}, held out: {name} {value:.3f}" for name, value in figures.items()))
    # Ratings are scarce, so the held-out ones teach too once they have been measured.
    add_second_opinion(experts, [table, held_out], subsets[0] + subsets[1], recipe.second_opinion)

    stages = {"features": trunk.features.read_bytes()}
    if model.with_context:
        stages["context"] = trunk.context.read_bytes()
    stages |= {"classifier": graphs.head_graph(classifier), "experts": graphs.head_graph(experts)}
    model = model._replace(version=model.version or own_version(stages.values()))
    write_bundle(
        model.out,
        stages,
        format=FORMAT,
        name=model.name,
        version=model.version,
        description=model.description,
        grid=graphs.GRID,
        framing="subject",
        thumbnail_side=THUMBNAIL_SIDE if model.with_context else None,
        labels=damage.LABELS,
        fusion=Fusion(diagnosis="findings"),
        calibration=Calibration(
            spread_gain=round(figures["spread_gain"], 1), max_half_width=MOST_REACH
        ),
    )
    return model
