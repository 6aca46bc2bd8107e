"""Fu, Wang and Zuo, "Blind image quality assessment for multiply distorted images via
convolutional neural networks", 2016.
"""

from functools import partial
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from iqa_training.papers.networks.contrast import LocalContrast
from iqa_training.papers.networks.layers import (
    GreyConvolution,
    fully_connected,
    global_max,
    global_mean,
)
from iqa_training.papers.networks.levels import LevelNetwork, LevelOptions
from iqa_training.papers.options import AS_IN_EVERY_PAPER, Count, Published, Share, TestShare

_PATCH = 32
_ALPHA, _BETA = 1e-4, 0.75
_REGION = 3  # M1 and M2, which the paper does not give

# Sections 2.1, 3.1 and 3.3. The paper gives no N, optimiser, rate or batch size.
PUBLISHED = Published(
    AS_IN_EVERY_PAPER | {"classes": 100, "standardise": False, "split_by": "image"},
    splits=3,
    steps=150_000,
)


class FuOptions(LevelOptions, frozen=True, kw_only=True):
    """Its CNN-Avg is `kang2014` with `pooling=max+average`."""

    pooling: Literal["max+average", "average"] = "max+average"
    """What is kept of each map."""
    kernels: Count = 400
    """How many the convolution has."""
    width: Count = 2048
    """Of the two hidden layers."""
    standardise: bool = True
    """Batch normalisation of the pooled values, which makes short runs converge."""

    batch: Count = 32
    validation: Share = 0
    test: TestShare = 0.25


class ResponseNormalisation(nn.Module):
    """Equations 2 and 3: x / (1 + alpha v) ^ beta, where v is the variance around x in its map.

    As alpha v is under a hundredth, this takes x (1 - beta alpha v), at a quarter of the cost.
    """

    window: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        window = torch.full((channels, 1, _REGION, _REGION), 1 / _REGION**2)
        self.register_buffer("window", window, persistent=False)

    def forward(self, maps: Tensor) -> Tensor:
        if maps.dtype == torch.bfloat16:  # in which the factor would round to 1
            return maps
        channels, root = len(self.window), (_ALPHA * _BETA) ** 0.5
        local_sum = partial(functional.conv2d, padding=_REGION // 2, groups=channels)
        mean = local_sum(maps, root * self.window)
        ones = torch.ones(channels, device=maps.device)
        rest = local_sum(maps * maps, -(root**2) * self.window, ones)
        return maps * (rest + mean * mean)


class Fu2016(LevelNetwork):
    """Figure 1: 32 x 32 - 26 x 26 x 400 - 2 x 400 - 2048 - 2048 - N."""

    citation = "Fu et al. 2016"
    default_steps = 1000

    def __init__(self, options: FuOptions) -> None:
        if options.standardise and options.batch < 2:
            raise ValueError("standardise needs a batch of 2 or more")
        contrast = LocalContrast(_PATCH)
        super().__init__(options, contrast.side, _PATCH, 4 * options.kernels * _PATCH**2)
        self.contrast = contrast
        self.convolution = GreyConvolution(options.kernels, 7)
        self.normalisation = ResponseNormalisation(options.kernels)
        self.pools = [global_mean] if options.pooling == "average" else [global_max, global_mean]
        features = len(self.pools) * options.kernels
        # Once trained it is a fixed gain and shift, which the next layer could as well have learnt.
        self.standardise = (
            nn.BatchNorm1d(features, eps=1e-3) if options.standardise else nn.Identity()
        )
        self.regression = fully_connected(features, options.width, options.classes)

    def outputs(self, pixels: Tensor) -> Tensor:
        maps = self.convolution(self.contrast(pixels)).relu()  # equation 1
        maps = self.normalisation(maps)
        features = torch.cat([pool(maps) for pool in self.pools], 1)
        outputs: Tensor = self.regression(self.standardise(features.float()))
        return outputs
