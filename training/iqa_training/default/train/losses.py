"""The eight losses. recipe.toml weighs each, and says what it is for."""

import torch
from torch import Tensor
from torch.nn import functional

from iqa_training.default.data.scenes import MODEL_LABELLED
from iqa_training.default.data.table import Table, has_mask, related_rows
from iqa_training.default.data.targets import ramp
from iqa_training.default.model.heads import Outputs
from iqa_training.default.recipe import Losses


def label_loss(logits: Tensor, batch: Table, settings: Losses) -> dict[str, Tensor]:
    """Cross-entropy in each cell. Any of the labels that a source's own fault can have is right."""
    logs, labels = logits.log_softmax(-1), batch["cell_labels"].float()
    own_fault = batch["own_fault"][:, None]
    of_own = (logs.exp() * batch["own_labels"][:, None]).sum(-1).clamp_min(1e-6).log()
    of_source = labels[..., 0] * logs[..., 0].lerp(of_own, own_fault)
    # On a poor photo, the added damage may be the lesser fault.
    of_damage = (labels[..., 1:] * logs[..., 1:]).sum(-1) * (1 - own_fault / 2)
    weights = _masked_weights(batch, settings) * ~has_mask(batch, "depth")
    return {"labels": -((of_source + of_damage).mean(1) * weights).mean()}


def score_losses(outputs: Outputs, batch: Table, settings: Losses) -> dict[str, Tensor]:
    """Each is a mean over the whole batch, so that it counts by how many rows it applies to."""
    score, target, previous = (
        outputs.score.flatten(),
        batch["target"],
        related_rows(batch, "previous"),
    )

    def hinge(scores: Tensor, targets: Tensor) -> Tensor:
        drop = (targets[previous] - targets).clamp(max=settings.margin)
        return (scores - scores[previous] + drop).relu() * (drop > 0)

    errors, uncertainty = score - target, outputs.uncertainty.flatten()
    is_by_people = batch["rated_set"] != MODEL_LABELLED
    is_rated = is_by_people & (batch["kind"] < 0)
    # Whether blur at a random depth spoils a picture is unknown, so only its map is taught.
    is_scored = ~has_mask(batch, "depth")
    is_faultless = (batch["own_fault"] == 0) | ~is_by_people
    is_camera = is_by_people & batch["is_photo"] & has_mask(batch, "whole")
    gate = is_camera * ramp(batch["retention"], settings.gate_retention)
    maps = torch.stack([outputs.local_map, outputs.quality_map])
    map_errors = huber(maps - batch["cell_targets"]).mean((0, 2))
    losses = {
        "rating": huber(errors) * is_rated,
        "score": huber(errors) * (is_scored & ~is_rated),
        "difference": huber(errors - errors[previous], 0.025) * is_scored,
        "ranking": hinge(score, target) * is_scored
        + settings.cell_ranking * hinge(outputs.local_map, batch["cell_targets"]).mean(1),
        "map": map_errors * _masked_weights(batch, settings) * (is_faultless & ~is_rated),
        "uncertainty": (uncertainty.log() + errors.detach().abs() / uncertainty) * is_scored,
        "gate": functional.binary_cross_entropy_with_logits(outputs.gate_logit.flatten(), gate),
    }
    return {name: values.mean() for name, values in losses.items()}


def huber(errors: Tensor, delta: float = 0.08) -> Tensor:
    return functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=delta)


def _masked_weights(batch: Table, settings: Losses) -> Tensor:
    return torch.where(has_mask(batch, "whole"), 1, settings.masked_weight)
