"""Step 1: the detail network learns to name and measure damage, and to rate real crops."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from iqa_client._arrays import Tensors
from iqa_training import loop
from iqa_training.damage import LABELS
from iqa_training.default.detail import FEATURES, DetailNetwork

_BATCH = 32
_HIDDEN = 192


class _Learner(nn.Module):
    """The detail network under heads that are thrown away afterwards."""

    def __init__(self) -> None:
        super().__init__()
        self.detail = DetailNetwork()
        self.cell = nn.Sequential(
            nn.Linear(FEATURES, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, 1 + len(LABELS))
        )
        self.crop = nn.Sequential(
            nn.BatchNorm1d(2 * FEATURES),
            nn.Linear(2 * FEATURES, _HIDDEN),
            nn.ReLU(),
            nn.Linear(_HIDDEN, 2 + len(LABELS)),
        )

    def forward(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        with loop.mixed_precision():
            cells = self.detail(pixels).flatten(1, 2).float()
        spread = (cells.var(1, correction=0) + 1e-3).sqrt()
        return self.cell(cells), self.crop(torch.cat([cells.mean(1), spread], 1))


def train_detail(crops: Tensors, steps: int, seed: int, checkpoint: Path) -> DetailNetwork:
    torch.manual_seed(seed)
    learner = _Learner().to(loop.device())
    for layer in learner.modules():
        if isinstance(layer, nn.Conv2d):
            layer.weight.data = layer.weight.data.contiguous(memory_format=torch.channels_last)

    def batch_loss(step: int, rng: Generator) -> Tensor:
        batch = _draw_batch(crops, rng)
        return _loss(batch, *learner(batch["pixels"]))

    optimiser = torch.optim.AdamW(learner.parameters(), weight_decay=0.03, fused=True)
    schedule = loop.warm_cosine(3e-3)
    loop.fit(
        learner,
        optimiser,
        batch_loss,
        steps=steps,
        schedule=schedule,
        seed=seed,
        checkpoint=checkpoint,
    )
    return learner.detail.cpu()


def _draw_batch(crops: Tensors, rng: Generator) -> dict[str, Tensor]:
    chosen = rng.integers(len(crops["pixels"]), size=_BATCH)
    batch = {key: torch.from_numpy(values[chosen]) for key, values in crops.items()}
    flips = [int(axis) for axis in np.flatnonzero(rng.random(2) < 0.5) + 1]
    transpose = rng.random() < 0.5
    for key in ("pixels", "cell_similarity", "cell_labels"):
        flipped = batch[key].flip(flips)
        batch[key] = (flipped.transpose(1, 2) if transpose else flipped).contiguous()
    return {key: values.to(loop.device()) for key, values in batch.items()}


def _loss(batch: dict[str, Tensor], cell: Tensor, crop: Tensor) -> Tensor:
    is_rated = batch["rating"].isfinite()
    labels = batch["cell_labels"].flatten(1, 2)
    synthetic = (
        12 * _distance(crop[:, 0].sigmoid() * 1.05, batch["similarity"])
        + 6 * _distance(cell[..., 0].sigmoid() * 1.05, batch["cell_similarity"].flatten(1)).mean(1)
        - 0.4 * (labels.mean(1) * crop[:, 2:].log_softmax(-1)).sum(-1)
        - 0.4 * (labels * cell[..., 1:].log_softmax(-1)).sum(-1).mean(1)
    )
    real = 10 * _distance(crop[:, 1].sigmoid(), batch["rating"].nan_to_num())
    return torch.where(is_rated, real, synthetic).mean()


def _distance(predicted: Tensor, wanted: Tensor) -> Tensor:
    return functional.smooth_l1_loss(predicted, wanted, reduction="none", beta=0.04)
