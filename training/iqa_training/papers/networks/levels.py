"""Networks that either regress a rating, or classify it into N levels as Fu et al. do."""

from abc import abstractmethod
from typing import Annotated, ClassVar

import torch
from msgspec import Meta
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from iqa_training.papers.network import PatchNetwork
from iqa_training.papers.options import Options
from iqa_training.papers.patches import Patches


class LevelOptions(Options, frozen=True, kw_only=True):
    """Those of every paper, and the kind of last layer."""

    classes: Annotated[int, Meta(ge=1, le=1000)] = 1
    """Over 1, the last layer is a softmax over this many equal spans of the rating scale, and
    cross-entropy replaces `loss`. A patch's score is the mean of that distribution."""


class LevelNetwork(PatchNetwork):
    """A network whose last layer has `options.classes` outputs."""

    options: LevelOptions
    best_score: ClassVar[float] = 1
    """The output that stands for the best quality, when it regresses."""

    @abstractmethod
    def outputs(self, pixels: Tensor) -> Tensor:
        """The last layer's, [n, classes]."""

    def forward(self, pixels: Tensor) -> Tensor:
        outputs, classes = self.outputs(pixels), self.options.classes
        if classes == 1:
            return outputs / self.best_score
        middles = (torch.arange(classes, device=outputs.device) + 0.5) / classes
        with torch.autocast(outputs.device.type, enabled=False):
            return outputs.softmax(1) @ middles[:, None]

    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        batch = patches.batch(step, rng, self.options.batch)
        if self.options.classes == 1:
            return self.best_score * self.error(self(batch.pixels), batch.quality)
        return functional.cross_entropy(self.outputs(batch.pixels), self._level(batch.quality))

    def test_figures(self, patches: Patches) -> dict[str, float]:
        """Fu's AC: the share of patches whose likeliest level is that of their image's rating."""
        if self.options.classes == 1:
            return {}
        hits = [
            self.outputs(part.pixels).argmax(1) == self._level(part.quality)
            for image in patches.images
            for part in patches.tiles_of(image, self.grid.tile_cells)
        ]
        return {"level_accuracy": float(torch.cat(hits).double().mean())}

    def _level(self, quality: Tensor) -> Tensor:
        classes = self.options.classes
        return (quality[:, 0] * classes).long().clamp(0, classes - 1)
