"""What a paper's network offers to the code that trains, exports and tests it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar

import torch
from msgspec import Meta, Struct
from numpy.random import Generator
from torch import Tensor, nn

from iqa_core.bundles.manifest import CELL_SCORES, Fusion, Grid
from iqa_training.fitting.loop import warm_cosine
from iqa_training.papers.patches import Patches

Count = Annotated[int, Meta(ge=1)]
PatchSide = Annotated[int, Meta(ge=8, le=512)]
Stage = tuple[Callable[[Tensor], Tensor | tuple[Tensor, ...]], tuple[str, ...]]
"""A function of uint8 patches, and the names of its outputs."""

_TILE_BYTES = 100_000_000


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    """What users can change with `--set`."""


class PatchNetwork(nn.Module, ABC):
    """Takes uint8 patches, [n, side, side, 3], and rates each from 0 (worst) to 1 (best)."""

    citation: ClassVar[str]
    held_out: ClassVar[tuple[float, float]] = (0.2, 0.2)
    """The shares of references for validation and for testing."""
    default_steps: ClassVar[int]
    peak_rate: ClassVar[float] = 1e-3

    def __init__(self, side: int, stride: int, floats_per_patch: int) -> None:
        """`floats_per_patch` is the most that scoring holds at once, and sets the size of tiles."""
        super().__init__()
        if (side - stride) % 2:
            raise ValueError("the patch size and the stride must be both even or both odd")
        self.side = side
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

    def optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), fused=True)

    def schedule(self, done: float) -> dict[str, float]:
        return warm_cosine(self.peak_rate)(done)

    def load_pretrained(self) -> None:
        """Called before training. Most networks start from random weights."""

    def image_score(self, pixels: Tensor) -> Tensor:
        """From one image's patches."""
        scores: Tensor = self(pixels)
        return scores.mean()

    def compact(self, examples: Tensor) -> None:
        """Called before a small bundle is written, with patches that it was trained on."""

    def stages(self) -> dict[str, Stage]:
        """The graphs of its bundle."""
        return {"experts": (self, (CELL_SCORES,))}
