"""Training the detail network to name and measure damage, and to rate real crops."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.base.arrays import Array, Tensors
from iqa_training.default.data.crops import CELLS, CROP_LABELS, SET_SIZE, TARGETS
from iqa_training.default.model.detail import BORDER, CELL, FEATURES, OWN_FEATURES, DetailNetwork
from iqa_training.default.train.losses import huber
from iqa_training.fitting import loop
from iqa_training.fitting.muon import MuonAdamW
from iqa_training.fitting.shards import stack

_PAIRS = 10
_HIDDEN = 192
_JOINED_SHARE = 0.4
_HUBER_DELTA = 0.04
_SIDE = CELLS * CELL + 2 * BORDER
_OUTPUTS = 2 + len(CROP_LABELS)  # similarity, severity and each label


class _WithHeads(nn.Module):
    """The detail network under heads that are thrown away afterwards."""

    def __init__(self) -> None:
        super().__init__()
        self.detail = DetailNetwork()
        self.cell = _head(FEATURES, _OUTPUTS)
        self.crop = _head(2 * OWN_FEATURES, _OUTPUTS)
        self.pair = _head(2 * OWN_FEATURES, 1)

    def forward(self, pixels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From [pairs, 2, height, width, 3], predict for each cell, crop and pair."""
        with loop.mixed_precision():
            cells = self.detail(pixels.flatten(0, 1)).flatten(1, 2).unflatten(0, (-1, 2))
        own = cells[..., :OWN_FEATURES]
        return self.cell(cells), self.crop(_summary(own)), self.pair(_summary(own.flatten(1, 2)))


def train_detail(
    shards: Sequence[Tensors], steps: int, seed: int, checkpoint: Path
) -> DetailNetwork:
    torch.manual_seed(seed)
    network = _WithHeads().to(loop.device())
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            layer.weight.data = layer.weight.data.contiguous(memory_format=torch.channels_last)

    def batch_loss(step: int, rng: Generator) -> Tensor:
        pairs = stack([_draw_pair(shards[n], rng) for n in rng.integers(len(shards), size=_PAIRS)])
        batch = {key: torch.from_numpy(values).to(loop.device()) for key, values in pairs.items()}
        return _loss(batch, *network(batch["pixels"]))

    loop.fit(
        network,
        MuonAdamW(network, weight_decay=0.04),
        batch_loss,
        steps=steps,
        schedule=loop.warm_cosine(3e-3, warm_share=0.02),
        seed=seed,
        checkpoint=checkpoint,
    )
    return network.detail.cpu()


def _draw_pair(shard: Tensors, rng: Generator) -> Tensors:
    """Two views of one set, flipped alike. A view of damage may join two of its levels."""
    row = rng.integers(len(shard["pixels"]))
    pixels, set_targets, rating = (shard[key][row] for key in ("pixels", TARGETS, "rating"))
    order = rng.permutation(SET_SIZE)
    views, targets = pixels[order[:2]], set_targets[order[:2]]
    for view, target, other in zip(views, targets, order[2:], strict=True):
        if np.isnan(rating[0]) and rng.random() < _JOINED_SHARE:
            rows, columns = _draw_box(rng)
            view[rows, columns] = pixels[other, rows, columns]
            cover = np.outer(_cover(rows), _cover(columns))[..., None]
            target += cover * (set_targets[other] - target)
    pair = {"pixels": torch.from_numpy(views), TARGETS: torch.from_numpy(targets)}
    flips, transpose = [axis for axis in (1, 2) if rng.random() < 0.5], rng.random() < 0.5
    turned = {k: (v.transpose(1, 2) if transpose else v).flip(flips) for k, v in pair.items()}
    return {key: values.numpy() for key, values in turned.items()} | {"rating": rating[0]}


def _draw_box(rng: Generator) -> tuple[slice, slice]:
    """One side of the crop, a corner, or a patch."""
    if rng.random() < 0.25:
        top, left = rng.integers(_SIDE - 48, size=2)
        height, width = rng.integers(48, 128, size=2)
        return slice(top, top + height), slice(left, left + width)
    down, across = rng.integers(CELL, _SIDE - CELL, size=2)
    return slice(0, down if rng.random() < 0.25 else _SIDE), slice(0, across)


def _cover(span: slice) -> Array:
    inside = np.zeros(_SIDE, np.float32)
    inside[span] = 1
    return np.asarray(inside[BORDER:-BORDER].reshape(CELLS, CELL).mean(1))


def _loss(batch: dict[str, Tensor], cell: Tensor, crop: Tensor, pair: Tensor) -> Tensor:
    targets = batch[TARGETS].flatten(2, 3)
    synthetic = _damage_loss(cell, targets).mean(1) + 0.6 * _damage_loss(crop, targets.mean(2))
    real = 24 * huber(pair[:, 0].sigmoid() - batch["rating"].nan_to_num(), _HUBER_DELTA)
    return torch.where(batch["rating"].isfinite(), real, synthetic).mean()


def _damage_loss(prediction: Tensor, targets: Tensor) -> Tensor:
    """The second axis, over a pair's two views, is taken out."""
    errors = 1.1 * prediction[..., :2].sigmoid() - 0.05 - targets[..., :2]
    differences = huber(errors[:, 0] - errors[:, 1], _HUBER_DELTA)
    sizes = huber(errors, _HUBER_DELTA).mean(1) + 0.5 * differences
    cross_entropy = -(targets[..., 2:] * prediction[..., 2:].log_softmax(-1)).sum(-1).mean(1)
    return 7 * sizes[..., 0] + 3 * sizes[..., 1] + 0.5 * cross_entropy


def _head(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, outputs))


def _summary(cells: Tensor) -> Tensor:
    mean = cells.mean(-2, keepdim=True)
    deviation = ((cells - mean).square().mean(-2) + 1e-3).sqrt()
    return torch.cat([mean[..., 0, :], deviation], -1)
