"""What a paper's network offers to the code that trains, exports and tests it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from iqa_core.bundles.manifest import CELL_SCORES, Fusion, Grid
from iqa_training.papers.options import Options
from iqa_training.papers.patches import Patches

Stage = tuple[Callable[[Tensor], Tensor | tuple[Tensor, ...]], tuple[str, ...]]
"""A function of uint8 patches, and the names of its outputs."""

_TILE_BYTES = 100_000_000


class PatchNetwork(nn.Module, ABC):
    """Takes uint8 patches, [n, side, side, 3], and rates each from 0 (worst) to 1 (best)."""

    citation: ClassVar[str]
    default_steps: ClassVar[int]
    """The length of the run that made the shipped bundle."""

    def __init__(self, options: Options, side: int, stride: int, floats_per_patch: int) -> None:
        """`floats_per_patch` is the most that scoring holds at once, and sets the size of tiles."""
        super().__init__()
        if (side - stride) % 2:
            raise ValueError("the patch size and the stride must be both even or both odd")
        self.options, self.side = options, side
        self.grid = Grid(
            layout="patches",
            cell=stride,
            border=max(0, (side - stride) // 2),
            tile_cells=max(1, _TILE_BYTES // (4 * floats_per_patch + 3 * stride**2)),
        )
        self.labels: tuple[str, ...] = ()
        self.fusion = Fusion()

    @abstractmethod
    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        """Draw one step's batch and return its loss."""

    def error(self, scores: Tensor, qualities: Tensor) -> Tensor:
        """The mean error that `options.loss` names."""
        measure = functional.l1_loss if self.options.loss == "l1" else functional.mse_loss
        return measure(scores, qualities)

    def load_pretrained(self) -> None:
        """Called before training. Most networks start from random weights."""

    def image_score(self, pixels: Tensor) -> Tensor:
        """From one image's patches."""
        scores: Tensor = self(pixels)
        return scores.mean()

    def test_figures(self, patches: Patches) -> dict[str, float]:
        """What its paper measures on test images that a bundle's results do not show."""
        return {}

    def compact(self, examples: Tensor) -> None:
        """Called before a small bundle is written, with patches that it was trained on."""

    def stages(self) -> dict[str, Stage]:
        """The graphs of its bundle."""
        return {"experts": (self, (CELL_SCORES,))}
