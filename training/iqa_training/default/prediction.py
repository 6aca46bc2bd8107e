"""The heads' answers for rows of a table, fused as they are when serving."""

from typing import NamedTuple

import torch
from torch import Tensor

from iqa_training.default.heads import Classifier, Experts, Views
from iqa_training.default.table import Table, in_parts


class Prediction(NamedTuple):
    """Scores are from 0 to 1."""

    images: Tensor
    cells: Tensor
    """[images, cells]."""
    experts: Tensor
    """[images, cells, labels]."""
    spreads: Tensor
    camera_odds: Tensor


def views_of(table: Table) -> Views:
    whole = (table[key][:, None] for key in ("statistics", "tones", "scale", "context"))
    return Views(table["cells"].float(), *whole)


@torch.no_grad()
def add_probabilities(table: Table, classifier: Classifier) -> Table:
    parts = [classifier(views_of(part)).softmax(-1).half() for part in in_parts(table)]
    return table | {"probabilities": torch.cat(parts)}


def predict(experts: Experts, table: Table, held_cells: Tensor | None = None) -> Prediction:
    """`table` has the column that `add_probabilities` makes. In the rows of `held_cells`, no
    gradient passes from the image's score to its cells' scores."""
    scores, weights, line, spread, camera_odds = experts(views_of(table))
    cells = (scores * table["probabilities"]).sum(-1)
    counted = cells if held_cells is None else cells.detach().where(held_cells[:, None], cells)
    pooled = (counted * weights[..., 0]).sum(1) / weights.sum((1, 2))
    images = line[:, 0, 0] * pooled + line[:, 0, 1]
    return Prediction(images, cells, scores, spread.flatten(), camera_odds.flatten())
