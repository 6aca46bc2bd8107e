"""The classifier, and then the experts, learn from the cached features."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_training.default.batches import Batches
from iqa_training.default.groups import Kind
from iqa_training.default.heads import Classifier, Experts
from iqa_training.default.losses import PhoneScale, Terms, classifier_terms, expert_terms, is_rated
from iqa_training.default.prediction import add_probabilities, predict, views_of
from iqa_training.default.recipe import Head, Recipe
from iqa_training.default.table import Table
from iqa_training.fitting import loop
from iqa_training.progress import say

_LOG_EVERY = 500


def train_both(
    table: Table, recipe: Recipe, with_context: bool, checkpoints: tuple[Path, Path]
) -> tuple[Classifier, Experts]:
    """`checkpoints` are the classifier's and the experts'."""
    classifier = train_classifier(table, recipe, with_context, checkpoints[0])
    diagnosed = add_probabilities(table, classifier)
    return classifier, train_experts(diagnosed, recipe, with_context, checkpoints[1])


def train_classifier(
    table: Table, recipe: Recipe, with_context: bool, checkpoint: Path
) -> Classifier:
    torch.manual_seed(recipe.seed)
    classifier = Classifier(with_context)

    def terms(batch: Table) -> Terms:
        return classifier_terms(classifier(views_of(batch)), batch)

    _fit(classifier, nn.Identity(), terms, table, recipe, recipe.classifier, checkpoint)
    return classifier


def train_experts(table: Table, recipe: Recipe, with_context: bool, checkpoint: Path) -> Experts:
    torch.manual_seed(recipe.seed)
    experts, phone_scale = Experts(with_context), PhoneScale()

    def terms(batch: Table) -> Terms:
        # People rate a soft background highly, which would teach the map to hide it.
        made = predict(experts, batch, held_cells=is_rated(batch))
        return expert_terms(made._replace(images=phone_scale(made.images, batch)), batch)

    _fit(experts, phone_scale, terms, table, recipe, recipe.experts, checkpoint)
    return experts


def _fit(
    head: Classifier | Experts,
    scaffold: nn.Module,
    terms: Callable[[Table], Terms],
    table: Table,
    recipe: Recipe,
    settings: Head[Any],
    checkpoint: Path,
) -> None:
    """`scaffold` learns beside the head, and is not shipped."""
    head.reader.measure(table["statistics"], table["context"])
    learner = nn.ModuleList([head, scaffold]).to(loop.device())
    batches = Batches(table, {kind: recipe.scenes_of(kind).odds for kind in Kind})
    weights, totals = msgspec.structs.asdict(settings.loss), Counter[str]()

    def batch_loss(step: int, rng: Generator) -> Tensor:
        values = terms({key: column.to(loop.device()) for key, column in batches.draw(rng).items()})
        weighted = {name: weight * values[name] for name, weight in weights.items()}
        totals.update({"steps": 1} | {name: value.item() for name, value in weighted.items()})
        if (step + 1) % _LOG_EVERY == 0 or step + 1 == settings.steps:
            means = ", ".join(f"{name} {totals[name] / totals['steps']:.4f}" for name in weights)
            say(f"{checkpoint.stem}, step {step + 1}: {means}")
            totals.clear()
        return torch.stack([*weighted.values()]).sum()

    of_scene = [*head.reader.context.parameters(), *head.reader.whole.parameters()]
    rest = [p for p in learner.parameters() if all(p is not other for other in of_scene)]
    groups = [
        {"params": of_scene, "weight_decay": settings.scene_decay},
        {"params": rest, "weight_decay": settings.decay},
    ]
    loop.fit(
        learner,
        torch.optim.AdamW(groups, fused=True),
        batch_loss,
        steps=settings.steps,
        schedule=loop.warm_cosine(settings.rate),
        seed=recipe.seed,
        checkpoint=checkpoint,
    )
    head.cpu()
