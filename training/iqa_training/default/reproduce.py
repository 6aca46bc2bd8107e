"""From the data folders to the `default` and `fast` bundles. A step that is cached is skipped."""

from pathlib import Path
from typing import NamedTuple

import torch

from iqa_core.bundles.manifest import FORMAT, Calibration, Fusion, PublishedWeights
from iqa_training.damage import LABELS
from iqa_training.default import export
from iqa_training.default.cache import key_of
from iqa_training.default.data import store, targets
from iqa_training.default.data.features import Trunk
from iqa_training.default.data.sources import find_sources
from iqa_training.default.data.store import Shards
from iqa_training.default.data.table import Table
from iqa_training.default.model import heads
from iqa_training.default.model.context import RESAMPLING, THUMBNAIL_SIDE
from iqa_training.default.model.detail import GRID
from iqa_training.default.model.heads import Classifier, Experts
from iqa_training.default.recipe import Recipe
from iqa_training.default.train import batches, losses
from iqa_training.default.train import heads as training
from iqa_training.default.train.kernel_ridge import fit_kernel_ridge
from iqa_training.default.train.trunk import find_or_make_trunk
from iqa_training.default.train.validation import validate
from iqa_training.export import check_bundle_target, write_bundle
from iqa_training.progress import log

_HEADS_CODE = (targets, batches, heads, losses, training)
_DESCRIPTIONS = {
    "default": "Real photos, lab damage, editing faults, microscopy and screenshots",
    "fast": "Every label, from detail alone, for live views and large sets",
    "large": "Every label, with SigLIP 2's features too, for a GPU or a longer wait",
}


class Model(NamedTuple):
    """One bundle to make: `default`, `large`, or `fast`, which lacks the context network."""

    name: str
    out: Path
    version: int | None


class Features(NamedTuple):
    trunk: Trunk
    training: Shards
    held_out: Shards


def reproduce(recipe: Recipe, data: Path, work: Path, models: list[Model]) -> None:
    """Make the features once, and then each model.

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
    features = find_or_make_features(recipe, data, work)
    torch.set_num_threads(1)  # the heads are too small to gain from more, and results would vary
    tables = [store.load_table(shards, recipe) for shards in features[1:]]
    for model in models:
        classifier, experts = train_heads(recipe, tables[0], model.name, work, features.training)
        experts.kernel_ridge = fit_kernel_ridge(experts, tables[:1], recipe.kernel_ridge)
        held_out = training.add_probabilities(tables[1], classifier)
        figures = validate(held_out, experts, recipe.interval)
        log("\n".join(f"{model.name}, held out: {name} {x:.3f}" for name, x in figures.items()))
        # Ratings are scarce, so the held-out ones teach too once they have been measured.
        experts.kernel_ridge = fit_kernel_ridge(experts, tables, recipe.kernel_ridge)
        write_model(recipe, model, features.trunk, classifier, experts, figures["spread_gain"])


def find_or_make_features(recipe: Recipe, data: Path, work: Path) -> Features:
    store.check_names(recipe)
    sides = [find_sources(data, recipe.validation_share, held_out) for held_out in (False, True)]
    for sources in sides:
        sources.check_images()
    trunk = find_or_make_trunk(recipe, sides[0], work)
    shards = (store.find_or_make_shards(recipe, s, trunk, work, s is sides[1]) for s in sides)
    return Features(trunk, *shards)


def train_heads(
    recipe: Recipe, table: Table, name: str, work: Path, shards: Shards
) -> tuple[Classifier, Experts]:
    """Train both heads on `table`, which was loaded from `shards`, or load their checkpoints."""
    files = [f"{path.parent.name}/{path.name}" for paths in shards.values() for path in paths]
    shared = recipe.training_seed, recipe.streams, recipe.targets, recipe.batch, _HEADS_CODE
    key = key_of(
        files, shared, recipe.classifier, recipe.losses.labels, recipe.losses.masked_weight
    )
    with_context, checkpoint = name != "fast", work / f"{name}-classifier-{key}.pt"
    classifier = training.train_classifier(table, recipe, with_context, checkpoint)
    checkpoint = work / f"{name}-experts-{key_of(key, recipe.experts, recipe.losses)}.pt"
    table = training.add_probabilities(table, classifier)
    return classifier, training.train_experts(table, recipe, with_context, checkpoint)


def write_model(
    recipe: Recipe,
    model: Model,
    trunk: Trunk,
    classifier: Classifier,
    experts: Experts,
    spread_gain: float,
    backbone: tuple[bytes, PublishedWeights] | None = None,
) -> None:
    """Write the bundle. `backbone` is the outline of `large`'s extra stage, and its weights."""
    with_context = experts.encoder.features.with_context
    stages = {"features": trunk.features.read_bytes()}
    stages |= {"context": trunk.context.read_bytes()} if with_context else {}
    stages |= {"backbone": backbone[0]} if backbone else {}
    stages |= {"classifier": export.head_graph(classifier), "experts": export.head_graph(experts)}
    bundle = write_bundle(
        model.out,
        stages,
        {"backbone": backbone[1]} if backbone else None,
        format=FORMAT,
        name=model.name,
        version=model.version or export.unique_version(stages.values()),
        description=_DESCRIPTIONS[model.name],
        grid=GRID,
        framing="subject",
        borders=recipe.borders,
        blank=recipe.blank,
        thumbnail_side=THUMBNAIL_SIDE if with_context else None,
        thumbnail_resampling=RESAMPLING,
        labels=LABELS,
        fusion=Fusion(diagnosis="findings"),
        findings=recipe.findings,
        calibration=Calibration(100, 0, round(spread_gain, 1), recipe.interval.max_half_width),
    )
    log(f"Wrote {bundle.manifest.identity} to {model.out}")
