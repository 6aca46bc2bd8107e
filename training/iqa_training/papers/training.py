"""Training one network on one split, keeping the weights that do best on validation images."""

import copy
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.base.arrays import Array
from iqa_training.datasets.splits import Split
from iqa_training.evaluation.statistics import pearson
from iqa_training.fitting import loop
from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.patches import Patches

_CHECKS_AT = (0.6, 0.7, 0.8, 0.9, 1.0)
_PATCHES_PER_IMAGE = 32


class _Run(nn.Module):
    """The network with its best weights so far, so that a checkpoint holds both."""

    best_correlation: Tensor

    def __init__(self, network: PatchNetwork, validated: bool) -> None:
        super().__init__()
        self.network = network
        self.best = copy.deepcopy(network) if validated else network
        self.register_buffer("best_correlation", torch.tensor(-torch.inf))


def train(
    network: PatchNetwork, patches: Patches, split: Split, steps: int, seed: int, checkpoint: Path
) -> PatchNetwork:
    """Returns the last weights, or those with the best linear correlation on validation images."""
    training = patches.with_references(split.training)
    validation = patches.with_references(split.validation)
    checks = {round(share * steps) for share in _CHECKS_AT} if split.validation else set()
    run = _Run(network, validated=bool(checks)).to(loop.device())

    def batch_loss(step: int, rng: Generator) -> Tensor:
        with loop.mixed_precision():
            return network.loss(training, step, rng)

    def keep_if_best(step: int) -> None:
        if step + 1 in checks:
            correlation = float(np.nan_to_num(pearson(*sampled_scores(network, validation))))
            if correlation >= run.best_correlation:
                run.best_correlation.fill_(correlation)
                run.best.load_state_dict(network.state_dict())

    loop.fit(
        run,
        network.optimiser(),
        batch_loss,
        steps=steps,
        schedule=network.schedule,
        seed=seed,
        checkpoint=checkpoint,
        after_step=keep_if_best,
    )
    return run.best


def sampled_scores(network: PatchNetwork, patches: Patches) -> tuple[Array, Array]:
    """Each image's score, from the same few patches every time, and its quality."""
    network.eval()
    rng, scores, qualities = np.random.default_rng(0), [], []
    with torch.no_grad(), loop.mixed_precision():
        for image in patches.images:
            batch = patches.draw_from(rng, np.full(_PATCHES_PER_IMAGE, image))
            scores.append(float(network.image_score(batch.pixels)))
            qualities.append(float(batch.quality[0]))
    return np.array(scores), np.array(qualities)
