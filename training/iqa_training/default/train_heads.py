"""Step 3: the classifier, and then the experts, learn from the cached features."""

from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from numpy.random import Generator
from torch import Tensor

from iqa_training.default import targets
from iqa_training.default.batches import Batches
from iqa_training.default.features import HARMLESS, LADDER, PARTIAL, SPECKS
from iqa_training.default.heads import Classifier, Experts
from iqa_training.default.samples import SOFT_BACKDROP_SIMILARITY
from iqa_training.default.strips import is_joined, strip_disorder
from iqa_training.default.targets import Table, distance
from iqa_training.fitting import loop

# These scenes teach the order of scores. In full, they make the classifier doubt clean pictures.
_CLASSIFIER_ODDS = {"joined": 0.3, "rare": 0.3, "spoilt": 0}
_PLAIN_GAP = 0.05  # between two cells' wanted scores


def train_classifier(table: Table, steps: int, seed: int, checkpoint: Path) -> Classifier:
    torch.manual_seed(seed)
    classifier = Classifier()

    def loss(batch: Table) -> Tensor:
        # Only partly damaged images teach where damage is.
        emphasis = 1 + 1.0 * (batch["role"] >= PARTIAL)
        # Most pictures that users bring are undamaged, unlike most here.
        emphasis += 1.0 * (batch["role"] <= HARMLESS)
        return (emphasis * targets.diagnosis_loss(batch, classifier(*_inputs(batch)))).mean()

    _fit(classifier, loss, table, _CLASSIFIER_ODDS, steps, seed, checkpoint)
    return classifier


def train_experts(table: Table, steps: int, seed: int, checkpoint: Path) -> Experts:
    """`table` has the column that `add_probabilities` makes."""
    torch.manual_seed(seed)
    experts = Experts()
    _fit(experts, lambda batch: _expert_loss(experts, batch), table, {}, steps, seed, checkpoint)
    return experts


@torch.no_grad()
def add_probabilities(table: Table, classifier: Classifier) -> Table:
    parts = [classifier(*_inputs(part)).softmax(-1).half() for part in in_parts(table)]
    return table | {"probabilities": torch.cat(parts)}


def predict(experts: Experts, table: Table) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Image scores, cell scores, every expert's cell scores, and spreads; fused as when serving."""
    scores, weights, spread = experts(*_inputs(table))
    cells = (scores * table["probabilities"]).sum(-1)
    return (cells * weights[..., 0]).sum(1) / weights.sum((1, 2)), cells, scores, spread.flatten()


def in_parts(table: Table, rows: int = 512) -> list[Table]:
    starts = range(0, len(table["role"]), rows)
    return [{key: column[n : n + rows] for key, column in table.items()} for n in starts]


def _expert_loss(experts: Experts, batch: Table) -> Tensor:
    image, cells, scores, spread = predict(experts, batch)
    wanted, wanted_cells = batch["wanted"], batch["wanted_cells"]
    role = batch["role"]
    error = (image - wanted) * (role != SPECKS)  # their cells are no fair sample of their image
    is_rated = (batch["rated_by_people"] == 1) & (role <= HARMLESS)

    # Neighbours in a group show one scene, so the scene's own error cancels between them. What is
    # left is the response to a harmless change, or to one more step of damage.
    follows = (batch["starts_group"][1:] == 0) & (role[1:] != PARTIAL)
    steadiness = torch.where(role[:-1] == HARMLESS, 4.0, 0.8) * follows
    is_step = follows & (role[1:] == LADDER) & (wanted.diff() < -0.005)
    wrong_way = (image.diff() - wanted.diff().clamp_min(-0.03)).relu() * is_step

    # A rating says nothing about which cells earned it.
    cell_emphasis = torch.where(is_rated, 0.05, torch.where(role >= PARTIAL, 2.0, 0.25))
    own_damage = batch["cell_labels"].float() * ~is_rated[:, None, None]
    specialists = (own_damage * distance(scores - wanted_cells[..., None])).sum(-1)

    # Cells are in random order, so neighbours are a sample of an image's pairs.
    gaps, wanted_gaps = cells.diff(), wanted_cells.diff()
    shortfall = (_PLAIN_GAP - gaps * wanted_gaps.sign()).relu() * (wanted_gaps.abs() > _PLAIN_GAP)

    doubt = spread.log() + error.detach().abs() / spread  # Laplace likelihood
    return (
        (distance(error) * _image_emphasis(batch, is_rated)).mean()
        + (steadiness * distance(error.diff(), 0.03)).mean() / 2
        + 9 * wrong_way.mean()
        + 20 * strip_disorder(batch, cells) / len(role)
        + (cell_emphasis * distance(cells - wanted_cells).mean(1)).mean()
        + 6 * (shortfall.mean(1) * (role >= PARTIAL)).mean()
        + 0.05 * specialists.mean()
        + 0.01 * (doubt * (role != SPECKS)).mean()
    )


def _image_emphasis(batch: Table, is_rated: Tensor) -> Tensor:
    """How much each image's own score counts, by how far its label can be trusted."""
    emphasis = torch.ones_like(batch["wanted"])
    emphasis[is_rated] = 10
    emphasis[(batch["role"] == LADDER) & (batch["rated_by_people"] == 0)] = 12
    emphasis[is_joined(batch)] = 0.2
    # Soft backdrops are few, beside the many pictures in which a blurred part is a fault.
    emphasis[batch["similarity"] == SOFT_BACKDROP_SIMILARITY] = 10
    return emphasis


def _fit(
    head: Classifier | Experts,
    loss: Callable[[Table], Tensor],
    table: Table,
    odds_by_kind: Mapping[str, float],
    steps: int,
    seed: int,
    checkpoint: Path,
) -> None:
    head.reader.measure(table["statistics"], table["context"])
    head.to(loop.device())
    batches = Batches(table, odds_by_kind)

    def batch_loss(step: int, rng: Generator) -> Tensor:
        return loss({key: column.to(loop.device()) for key, column in batches.draw(rng).items()})

    # The layers that see the context could learn each scene by heart.
    of_scene = [*head.reader.context.parameters(), *head.reader.whole.parameters()]
    rest = [p for p in head.parameters() if all(p is not other for other in of_scene)]
    groups = [{"params": of_scene, "weight_decay": 1.2}, {"params": rest, "weight_decay": 0.15}]
    loop.fit(
        head,
        torch.optim.AdamW(groups, fused=True),
        batch_loss,
        steps=steps,
        schedule=loop.warm_cosine(1.2e-3),
        seed=seed,
        checkpoint=checkpoint,
    )
    head.cpu()


def _inputs(table: Table) -> tuple[Tensor, ...]:
    return table["cells"].float(), *(
        table[key][:, None] for key in ("statistics", "context", "scale")
    )
