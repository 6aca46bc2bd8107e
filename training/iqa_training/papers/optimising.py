"""The optimiser, and its settings over a run."""

from collections.abc import Iterable

import torch
from torch import nn

from iqa_training.fitting import loop
from iqa_training.papers.options import Options

# Kang et al., section 3.5.
_EPOCHS = 40
_FIRST_MOMENTUM, _LAST_MOMENTUM, _MOMENTUM_EPOCHS = 0.9, 0.5, 10


def optimiser(weights: Iterable[nn.Parameter], options: Options) -> torch.optim.Optimizer:
    """Its rate is left to `schedule`."""
    decay = options.weight_decay
    if options.optimiser == "adam":
        return torch.optim.Adam(weights, weight_decay=decay, fused=True)
    return torch.optim.SGD(weights, momentum=_FIRST_MOMENTUM, weight_decay=decay, fused=True)


def schedule(options: Options) -> loop.Schedule:
    """From the share of a run that is done, 0 to 1, to the optimiser's settings."""

    def settings(progress: float) -> dict[str, float]:
        epoch = int(progress * (options.epochs or _EPOCHS))
        values = {"lr": options.rate}
        if options.schedule == "cosine":
            values = loop.warm_cosine(options.rate)(progress)
        elif options.schedule == "exponential":
            values["lr"] *= options.decay ** (epoch // options.decay_epochs)
        if options.optimiser == "damped-sgd":
            ramp = min(1, epoch / _MOMENTUM_EPOCHS)
            momentum = ramp * _LAST_MOMENTUM + (1 - ramp) * _FIRST_MOMENTUM
            values |= {"momentum": momentum, "dampening": momentum}
        return values

    return settings
