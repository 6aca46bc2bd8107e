"""Fitting the second kernel ridge head, to the rated photos that went through the backbone."""

from collections.abc import Sequence

import torch
from msgspec.structs import replace

from iqa_training.default.data.table import Table, chunks, inputs_of
from iqa_training.default.model.heads import Experts
from iqa_training.default.model.kernel_ridge import BackboneRidge
from iqa_training.default.recipe import Recipe
from iqa_training.default.train.kernel_ridge import fit_to_features


@torch.no_grad()
def fit_backbone_ridge(experts: Experts, tables: Sequence[Table], recipe: Recipe) -> BackboneRidge:
    """Fit the head on the experts' image features and each table's `backbone` column."""
    table = {key: torch.cat([part[key] for part in tables]) for key in tables[0]}
    own = torch.cat([experts.encoder.features(inputs_of(part))[:, 0] for part in chunks(table)])
    backbone, large = table["backbone"], recipe.large
    mean, deviation = backbone.mean(0), backbone.std(0) + 1e-6
    features = torch.cat([own, (backbone - mean) / deviation], 1)
    weights = torch.ones(features.shape[1])
    weights[: own.shape[1]] = large.default_weight
    settings = replace(
        recipe.kernel_ridge,
        penalty=large.penalty,
        landmarks=large.landmarks,
    )
    head = BackboneRidge(fit_to_features(features, weights, table, settings), len(mean))
    head.shares.copy_(torch.tensor(large.shares))
    head.mean.copy_(mean)
    head.deviation.copy_(deviation)
    return head
