"""Ma, Cai and Sun, "Towards no-reference image quality assessment based on multi-scale
convolutional neural network", 2020.
"""

from abc import abstractmethod
from typing import Annotated

import torch
from msgspec import Meta
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.networks.contrast import LocalContrast
from iqa_training.papers.networks.layers import GreyConvolution, Output, fully_connected
from iqa_training.papers.options import AS_IN_EVERY_PAPER, Options, Published
from iqa_training.papers.patches import Patches

_PATCH, _KERNELS, _LEVELS, _WIDTH = 32, 50, 4, 800
_PATCHES_PER_IMAGE = 8  # M in equation 7

# Sections 3.4 and 4.1. The paper gives no optimiser, number of epochs or number of splits; the
# 40 epochs are those of Kang et al., whose protocol it follows.
PUBLISHED = Published(
    AS_IN_EVERY_PAPER
    | {"batch": 128, "rate": 1e-4, "schedule": "constant", "epochs": 40}
    | {"image_wise": False, "kept_by": "error"},
    splits=1,
)


class MaOptions(Options, frozen=True, kw_only=True):
    """For both MS-C and MS-F."""

    sigma: Annotated[float, Meta(ge=0.1, le=10)] = 1.6
    """Of the pyramid's Gaussian (table 1)."""
    image_wise: bool = True
    """Whether steps on the mean of 8 patches of an image alternate with patch-wise ones."""


class GaussianPyramid(nn.Module):
    """Section 3.1: [n, 1, side, side] to [n, levels, side, side], each level enlarged again.

    Blurring, halving and enlarging are linear and separable, so a level is M x patch x M'.
    """

    matrices: Tensor

    def __init__(self, side: int, sigma: float) -> None:
        super().__init__()
        reduced, matrices = torch.eye(side), []
        for _ in range(_LEVELS):
            matrices.append(functional.interpolate(reduced.T[None], side, mode="linear")[0].T)
            positions = torch.arange(len(reduced))
            centres = positions[::2, None] + 0.5
            reduced = (-((positions - centres) ** 2) / (2 * sigma**2)).softmax(1) @ reduced
        self.register_buffer("matrices", torch.stack(matrices), persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        with torch.autocast(images.device.type, enabled=False):
            return torch.cat([matrix @ images @ matrix.T for matrix in self.matrices], 1)


class _MultiScale(PatchNetwork):
    """Figure 3: one convolution, with max and min pooling, shared by the four scales."""

    default_steps = 2600

    def __init__(self, options: MaOptions) -> None:
        contrast = LocalContrast(_PATCH)
        super().__init__(options, contrast.side, _PATCH, 4 * _LEVELS * _KERNELS * _PATCH**2)
        self.contrast, self.image_wise = contrast, options.image_wise
        self.pyramid = GaussianPyramid(_PATCH, options.sigma)
        self.convolution = GreyConvolution(_KERNELS, 7)

    def forward(self, pixels: Tensor) -> Tensor:
        levels = self.pyramid(self.contrast(pixels)).reshape(-1, 1, _PATCH, _PATCH)
        return self.fuse(self.convolution.max_and_min(levels).reshape(-1, _LEVELS, 2 * _KERNELS))

    @abstractmethod
    def fuse(self, features: Tensor) -> Tensor:
        """From [n, levels, features] to scores."""

    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        """Equation 6, or equations 6 and 7 in turn."""
        if not (self.image_wise and step % 2):
            batch = patches.batch(step // 2 if self.image_wise else step, rng, self.options.batch)
            return self.error(self(batch.pixels), batch.quality)
        each = _PATCHES_PER_IMAGE
        batch = patches.draw(rng, max(1, self.options.batch // each), each)
        means = self(batch.pixels).reshape(-1, each).mean(1, keepdim=True)
        return self.error(means, batch.quality[::each])


class Ma2020C(_MultiScale):
    """MS-C: the scales' features are joined, and regressed together."""

    citation = "Ma et al. 2020, MS-C"

    def __init__(self, options: MaOptions) -> None:
        super().__init__(options)
        self.regression = fully_connected(_LEVELS * 2 * _KERNELS, _WIDTH)

    def fuse(self, features: Tensor) -> Tensor:
        score: Tensor = self.regression(features.flatten(1))
        return score


class Ma2020F(_MultiScale):
    """MS-F: each scale is regressed alone, and a last layer weighs the four results."""

    citation = "Ma et al. 2020, MS-F"

    def __init__(self, options: MaOptions) -> None:
        super().__init__(options)
        self.regressions = nn.ModuleList(
            fully_connected(2 * _KERNELS, _WIDTH) for _ in range(_LEVELS)
        )
        self.weighing = Output(_LEVELS, 1)
        nn.init.constant_(self.weighing.weight, 1 / _LEVELS)

    def fuse(self, features: Tensor) -> Tensor:
        results = [regress(features[:, level]) for level, regress in enumerate(self.regressions)]
        score: Tensor = self.weighing(torch.cat(results, 1))
        return score
