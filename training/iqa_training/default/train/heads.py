"""Training the classifier, and then the experts, on the cached features."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.pipeline.findings import NO_FAULT
from iqa_training.damage import LABELS
from iqa_training.default.data.sources import PHONE_SET
from iqa_training.default.data.table import Table, chunks, inputs_of, select
from iqa_training.default.model.heads import Classifier, Experts
from iqa_training.default.recipe import Head, Recipe
from iqa_training.default.train.batches import Batches
from iqa_training.default.train.losses import label_loss, score_losses
from iqa_training.fitting import loop
from iqa_training.progress import log

_LOG_EVERY = 500


def train_classifier(
    table: Table, recipe: Recipe, with_context: bool, checkpoint: Path
) -> Classifier:
    torch.manual_seed(recipe.seed + recipe.training_seed)
    classifier = Classifier(recipe.classifier, with_context)

    def losses(batch: Table) -> dict[str, Tensor]:
        return label_loss(classifier(inputs_of(batch)), batch, recipe.losses)

    _fit(classifier, nn.Identity(), losses, table, recipe, recipe.classifier, checkpoint)
    return classifier


def train_experts(table: Table, recipe: Recipe, with_context: bool, checkpoint: Path) -> Experts:
    """`table` has the column that `add_probabilities` makes."""
    torch.manual_seed(recipe.seed + recipe.training_seed)
    experts = Experts(recipe.experts, with_context)
    # Two crowds do not rate alike. Without this line the network would have to guess each set.
    phone_shift = nn.Linear(1, 1)
    nn.init.zeros_(phone_shift.weight)
    nn.init.zeros_(phone_shift.bias)

    def losses(batch: Table) -> dict[str, Tensor]:
        # The classifier is right more often here than in use, so `none` would never meet a fault.
        probabilities = batch["probabilities"].clone()
        is_missed = torch.rand(len(probabilities)) < recipe.losses.missed_share
        probabilities[is_missed], probabilities[is_missed, :, LABELS.index(NO_FAULT)] = 0, 1
        outputs = experts(inputs_of(batch), probabilities)
        shift = phone_shift(outputs.score - 0.5) * (batch["rated_set"] == PHONE_SET)[:, None, None]
        return score_losses(outputs._replace(score=outputs.score + shift), batch, recipe.losses)

    _fit(experts, phone_shift, losses, table, recipe, recipe.experts, checkpoint)
    return experts


@torch.no_grad()
def add_probabilities(table: Table, classifier: Classifier) -> Table:
    parts = [classifier(inputs_of(part)).softmax(-1).half() for part in chunks(table)]
    return table | {"probabilities": torch.cat(parts)}


def _fit(
    head: Classifier | Experts,
    auxiliary: nn.Module,
    losses: Callable[[Table], dict[str, Tensor]],
    table: Table,
    recipe: Recipe,
    settings: Head,
    checkpoint: Path,
) -> None:
    """Train `head` in place. `auxiliary` learns beside it, and is not shipped."""
    head.encoder.features.fit(inputs_of(select(table, slice(None, None, 7))))
    network = nn.ModuleList([head, auxiliary]).to(loop.device())
    batches, totals = Batches(table, recipe.batch), Counter[str]()

    def batch_loss(step: int, rng: Generator) -> Tensor:
        values = losses(
            {key: column.to(loop.device()) for key, column in batches.draw(rng).items()}
        )
        weighted = {name: getattr(recipe.losses, name) * value for name, value in values.items()}
        totals.update({"steps": 1} | {name: value.item() for name, value in weighted.items()})
        if (step + 1) % _LOG_EVERY == 0 or step + 1 == settings.steps:
            means = ", ".join(f"{name} {totals[name] / totals['steps']:.4f}" for name in values)
            log(f"{checkpoint.stem}, step {step + 1}: {means}")
            totals.clear()
        return torch.stack([*weighted.values()]).sum()

    of_scene = list(head.encoder.scene.parameters())
    rest = [p for p in network.parameters() if all(p is not other for other in of_scene)]
    groups = [
        {"params": of_scene, "weight_decay": settings.scene_decay},
        {"params": rest, "weight_decay": settings.decay},
    ]
    loop.fit(
        network,
        torch.optim.AdamW(groups, fused=True),
        batch_loss,
        steps=settings.steps,
        schedule=loop.warm_cosine(settings.rate),
        seed=recipe.seed + recipe.training_seed,
        checkpoint=checkpoint,
    )
    head.cpu()
