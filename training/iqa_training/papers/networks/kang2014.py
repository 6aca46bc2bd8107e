"""Kang, Ye, Li and Doermann, "Convolutional neural networks for no-reference image quality
assessment", CVPR 2014.
"""

from typing import Literal

import torch
from torch import Tensor

from iqa_training.papers.networks.contrast import LocalContrast
from iqa_training.papers.networks.layers import (
    GreyConvolution,
    fully_connected,
    global_max,
    global_mean,
)
from iqa_training.papers.networks.levels import LevelNetwork, LevelOptions
from iqa_training.papers.options import (
    AS_IN_EVERY_PAPER,
    Count,
    Optimiser,
    PatchSide,
    Published,
    Rate,
    Schedule,
)

# Sections 3.5 and 4.1. The paper gives no batch size.
PUBLISHED = Published(AS_IN_EVERY_PAPER | {"epochs": 40}, splits=100)


class KangOptions(LevelOptions, frozen=True, kw_only=True):
    """The parameters of section 4.3, and the training of equations 3 and 4."""

    patch: PatchSide = 32
    """The side of a patch, in pixels."""
    stride: PatchSide = 32
    """Pixels from one patch to the next."""
    kernels: Count = 50
    """How many the convolution has."""
    kernel_size: Count = 7
    """Their side, in pixels."""
    pooling: Literal["max+min", "max", "max+average"] = "max+min"
    """`max+average` makes it the CNN-Avg of Fu et al."""

    optimiser: Optimiser = "damped-sgd"
    rate: Rate = 0.1
    schedule: Schedule = "exponential"
    batch: Count = 128


class Kang2014(LevelNetwork):
    """Figure 1: 32 x 32 - 26 x 26 x 50 - 2 x 50 - 800 - 800 - 1."""

    citation = "Kang et al. 2014"
    default_steps = 3000
    best_score = 100  # the scale that the paper's learning rate is meant for
    options: KangOptions

    def __init__(self, options: KangOptions) -> None:
        if options.kernel_size > options.patch:
            raise ValueError(f"kernel_size cannot exceed the patch size, {options.patch}")
        contrast = LocalContrast(options.patch)
        super().__init__(
            options, contrast.side, options.stride, 4 * options.kernels * options.patch**2
        )
        self.contrast = contrast
        self.convolution = GreyConvolution(options.kernels, options.kernel_size)
        features = len(options.pooling.split("+")) * options.kernels
        self.regression = fully_connected(features, 800, options.classes, dropout=0.5)

    def outputs(self, pixels: Tensor) -> Tensor:
        outputs: Tensor = self.regression(self._pooled(self.contrast(pixels)))
        return outputs

    def _pooled(self, normalised: Tensor) -> Tensor:
        if self.options.pooling == "max+min":
            return self.convolution.max_and_min(normalised)  # equation 2
        maps = self.convolution(normalised)
        if self.options.pooling == "max":
            return global_max(maps)
        return torch.cat([global_max(maps), global_mean(maps)], 1)
