"""Training one network on one split, keeping the weights that do best on validation images."""

import copy
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.base.arrays import Array
from iqa_training.datasets.splits import Split
from iqa_training.evaluation.statistics import pearson
from iqa_training.fitting import loop
from iqa_training.papers import optimising
from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.patches import Patches

_VALIDATE_AT = (0.6, 0.7, 0.8, 0.9, 1.0)
_PATCHES_PER_IMAGE = 32


class _Run(nn.Module):
    """The network with its best weights so far, so that a checkpoint holds both."""

    best_correlation: Tensor
    """Or the lowest error, negated."""

    def __init__(self, network: PatchNetwork, validated: bool) -> None:
        super().__init__()
        self.network = network
        self.best = copy.deepcopy(network) if validated else network
        self.register_buffer("best_correlation", torch.tensor(-torch.inf))


def train(
    network: PatchNetwork,
    patches: Patches,
    split: Split,
    steps: int | None,
    seed: int,
    checkpoint: Path,
) -> PatchNetwork:
    """Train as the network's options say, going on from `checkpoint` if it exists.

    Args:
        network: Untrained; it is changed in place.
        patches: Of the whole data set.
        split: Its test images are not touched.
        steps: The run's length; None takes it from the option `epochs`.
        seed: For the batches and for dropout.
        checkpoint: The file to save to, and to resume from.

    Returns:
        The network with its last weights, or with those that did best on validation images.
    """
    options = network.options
    training = patches.with_references(split.training)
    validation = patches.with_references(split.validation)
    steps = steps or options.epochs * training.steps_per_epoch(options.batch)
    shares = np.arange(1, options.epochs + 1) / options.epochs if options.epochs else _VALIDATE_AT
    validation_steps = {round(share * steps) for share in shares} if split.validation else set()
    run = _Run(network, validated=bool(validation_steps)).to(loop.device())

    def batch_loss(step: int, rng: Generator) -> Tensor:
        with _precision(network):
            return network.loss(training, step, rng)

    def keep_if_best(step: int) -> None:
        if step + 1 in validation_steps:
            scores, qualities = _validation_scores(network, validation)
            metric = float(np.nan_to_num(pearson(scores, qualities)))
            if options.kept_by == "error":
                metric = -float(np.abs(scores - qualities).mean())
            if metric >= run.best_correlation:
                run.best_correlation.fill_(metric)
                run.best.load_state_dict(network.state_dict())

    loop.fit(
        run,
        optimising.optimiser(network.parameters(), options),
        batch_loss,
        steps=steps,
        schedule=optimising.schedule(options),
        seed=seed,
        checkpoint=checkpoint,
        after_step=keep_if_best,
    )
    return run.best


def _precision(network: PatchNetwork) -> AbstractContextManager[Any]:
    return loop.mixed_precision() if network.options.precision == "mixed" else nullcontext()


def _validation_scores(network: PatchNetwork, patches: Patches) -> tuple[Array, Array]:
    """Each image's score, from its tiles or from the same few patches every time, and quality."""
    network.eval()
    rng, scores, qualities = np.random.default_rng(0), [], []
    with torch.no_grad(), _precision(network):
        for image in patches.images:
            if network.options.sampling == "tiles":
                parts = list(patches.tiles_of(image, network.grid.tile_cells))
            else:
                parts = [patches.draw_from(rng, np.full(_PATCHES_PER_IMAGE, image))]
            means = [float(network.image_score(part.pixels)) for part in parts]
            scores.append(np.average(means, weights=[len(part.pixels) for part in parts]))
            qualities.append(float(parts[0].quality[0]))
    return np.array(scores), np.array(qualities)
