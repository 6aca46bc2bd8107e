"""From the data folders to the `large` bundle. It shares the default's cached steps."""

from pathlib import Path

import torch
from huggingface_hub import hf_hub_download

from iqa_training.default import reproduce as default
from iqa_training.default.data import store
from iqa_training.default.data.sources import PHONE_SET, Sources, find_sources
from iqa_training.default.data.table import Table, select
from iqa_training.default.model.heads import Experts
from iqa_training.default.recipe import Recipe
from iqa_training.default.train.heads import add_probabilities
from iqa_training.default.train.kernel_ridge import fit_kernel_ridge
from iqa_training.default.train.validation import predict, validate_ratings
from iqa_training.export import check_bundle_target
from iqa_training.large.backbone import WEIGHTS, outline
from iqa_training.large.features import backbone_features
from iqa_training.large.ridge import fit_backbone_ridge
from iqa_training.progress import log


def reproduce(recipe: Recipe, data: Path, work: Path, out: Path, version: int | None) -> None:
    """Train the default's heads, or load them from `work`, and add the backbone and its head.

    Raises:
        FileNotFoundError: A training set is missing.
        FileExistsError: The bundle would replace a folder that is no bundle.
    """
    check_bundle_target(out)
    features = default.find_or_make_features(recipe, data, work)
    weights = Path(hf_hub_download(WEIGHTS.repository, WEIGHTS.file, revision=WEIGHTS.revision))
    tables = [store.load_table(shards, recipe) for shards in features[1:]]
    rated = [
        _rated_rows(
            table, find_sources(data, recipe.validation_share, held_out), recipe, weights, work
        )
        for table, held_out in zip(tables, (False, True), strict=True)
    ]
    torch.set_num_threads(1)  # as for the default, whose heads these must be
    classifier, experts = default.train_heads(recipe, tables[0], "default", work, features.training)
    _fit_ridges(experts, tables[:1], rated[:1], recipe)
    held_out = add_probabilities(rated[1], classifier)
    figures = validate_ratings(held_out, *predict(experts, held_out), recipe.interval)
    log("\n".join(f"large, held out: {name} {x:.3f}" for name, x in figures.items()))
    _fit_ridges(experts, tables, rated, recipe)
    model, backbone = default.Model("large", out, version), (outline(weights), WEIGHTS)
    default.write_model(
        recipe, model, features.trunk, classifier, experts, figures["spread_gain"], backbone
    )


def _rated_rows(table: Table, sources: Sources, recipe: Recipe, weights: Path, work: Path) -> Table:
    """Select the rated photos and their harmless copies, and add the `backbone` column.

    A copy gets its photo's features, as it differs little in a thumbnail.
    """
    is_phone, parts = table["rated_set"] == PHONE_SET, []
    for rows, photos in ((~is_phone, sources.rated), (is_phone, sources.phone)):
        part = select(table, table["is_rated"] & rows)
        number = (part["place"] == 0).cumsum(0) - 1
        paths = [photo.path for photo in photos[: min(recipe.large.photos, int(number[-1]) + 1)]]
        backbone, is_used = (
            backbone_features(paths, weights, recipe.borders, work),
            number < len(paths),
        )
        parts.append(select(part, is_used) | {"backbone": backbone[number[is_used]]})
    return {key: torch.cat([part[key] for part in parts]) for key in parts[0]}


def _fit_ridges(experts: Experts, tables: list[Table], rated: list[Table], recipe: Recipe) -> None:
    experts.kernel_ridge = fit_kernel_ridge(experts, tables, recipe.kernel_ridge)
    experts.backbone_ridge = fit_backbone_ridge(experts, rated, recipe)
