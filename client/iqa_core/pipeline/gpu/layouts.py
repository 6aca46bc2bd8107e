"""How the inputs of several images share one call of a graph whose shapes never change.

cuDNN plans each convolution again whenever its input's shape changes, and a GPU's rounding depends
on the shape too. With one shape a graph is tuned once, and no image's score depends on its batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import msgspec
import numpy as np

from iqa_core.base.arrays import Array, Graph, Tensors
from iqa_core.bundles.manifest import PIXELS, Grid, Manifest, Stage
from iqa_core.pipeline.tiling import run_tiled_on_view

CELL_MASK = "CELL_MASK"
"""[1, 1, rows, columns]: 1 for the cells of a canvas that belong to a tile, and 0 between them."""

_THUMBNAILS = 16
_PATCH_TILES = 4
_CANVAS_PIXELS = 2688  # a side: twelve images of 768 x 512, two of 2 MP, or the largest tile
_MIN_CANVAS_CELLS = 16


@dataclass(frozen=True)
class Stack:
    """Thumbnails or patches, stacked along the first axis of the input `name`."""

    name: str
    size: int
    item_shape: tuple[int, ...]

    def new_inputs(self) -> Tensors:
        return {self.name: np.zeros((self.size, *self.item_shape), np.uint8)}

    def halved(self) -> Self | None:
        return replace(self, size=self.size // 2) if self.size > 1 else None

    def fits(self, inputs: Tensors) -> bool:
        return len(inputs[self.name]) <= self.size

    def run_in_parts(self, graph: Graph, inputs: Tensors) -> Tensors:
        """Call `graph` with parts of `inputs` that each fit in a batch, and join its outputs."""
        if self.fits(inputs):
            return graph(inputs)
        items = inputs[self.name]
        starts = range(0, len(items), self.size)
        parts = [graph({self.name: items[start : start + self.size]}) for start in starts]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def place(self, shapes: Sequence[tuple[int, ...]]) -> dict[int, tuple[slice, ...]]:
        """Return a slot for each input that fits, by its position in `shapes`."""
        slots: dict[int, tuple[slice, ...]] = {}
        used = 0
        for position, (count, *_) in enumerate(shapes):
            if used + count <= self.size:
                slots[position] = (slice(used, used + count),)
                used += count
        return slots

    def pack(self, batch: Tensors, items: Sequence[tuple[Array, tuple[slice, ...]]]) -> None:
        for values, slot in items:
            batch[self.name][slot] = values

    def unpack(self, output: Array, slot: tuple[slice, ...]) -> Array:
        return output[slot].copy()


@dataclass(frozen=True)
class Canvas:
    """Tiles of any sizes, side by side on one square image of `size` cells a side.

    `static_graph` masks the gaps between them, so that each is padded as if it were alone.
    """

    grid: Grid
    size: int
    name = PIXELS

    def new_inputs(self) -> Tensors:
        side = self.size * self.grid.cell + 2 * self.grid.border
        return {
            PIXELS: np.zeros((1, side, side, 3), np.uint8),
            CELL_MASK: np.zeros((1, 1, self.size, self.size), np.float32),
        }

    def halved(self) -> Self | None:
        smallest = max(_MIN_CANVAS_CELLS, 4 * self.grid.margin_cells)
        return replace(self, size=self.size // 2) if self.size // 2 >= smallest else None

    def fits(self, inputs: Tensors) -> bool:
        return max(self._cells(inputs[PIXELS].shape)) <= self.size

    def run_in_parts(self, graph: Graph, inputs: Tensors) -> Tensors:
        """Call `graph` with tiles of `inputs` that each fit on the canvas, and join its outputs."""
        if self.fits(inputs):
            return graph(inputs)
        side = self.size - 2 * self.grid.margin_cells
        grid = msgspec.structs.replace(self.grid, tile_cells=side**2)
        return run_tiled_on_view(graph, inputs, grid)

    def place(self, shapes: Sequence[tuple[int, ...]]) -> dict[int, tuple[slice, ...]]:
        """Return the rows and columns for each tile that fits, by its position in `shapes`."""
        gap = max(self.grid.margin_cells, -(-2 * self.grid.border // self.grid.cell))
        slots: dict[int, tuple[slice, ...]] = {}
        shelf_top = next_left = next_top = 0
        for position, shape in enumerate(shapes):
            rows, columns = self._cells(shape)
            for top, left in ((shelf_top, next_left), (next_top, 0)):
                if top + rows <= self.size and left + columns <= self.size:
                    slots[position] = slice(top, top + rows), slice(left, left + columns)
                    shelf_top, next_left = top, left + columns + gap
                    next_top = max(next_top, top + rows + gap)
                    break
        return slots

    def pack(self, batch: Tensors, items: Sequence[tuple[Array, tuple[slice, ...]]]) -> None:
        canvas, mask = batch[PIXELS][0], batch[CELL_MASK][0, 0]
        mask.fill(0)
        for (tile,), slot in items:
            top, left = (cells.start * self.grid.cell for cells in slot)
            canvas[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
            mask[slot] = 1

    def unpack(self, output: Array, slot: tuple[slice, ...]) -> Array:
        cells = output.reshape(self.size, self.size, -1)[slot]
        return cells.copy().reshape(-1, cells.shape[2])

    def _cells(self, shape: tuple[int, ...]) -> list[int]:
        return [(side - 2 * self.grid.border) // self.grid.cell for side in shape[1:3]]


Layout = Stack | Canvas


def layout_for(stage: Stage, manifest: Manifest) -> Layout | None:
    """Return a stage's full-sized batch, or None for a stage that stays on the CPU.

    A GPU gets the stages whose one input is a picture. The heads pool over one image's cells, so
    cannot be batched, and are too small to repay a call of their own.
    """
    (name, spec), *others = stage.inputs.items()
    if others or spec.dtype != "uint8" or len(spec.shape) != 4:
        return None
    grid = manifest.grid
    if name == PIXELS and grid.layout == "dense":
        return Canvas(grid, _CANVAS_PIXELS // grid.cell)
    size = _PATCH_TILES * grid.tile_cells if name == PIXELS else _THUMBNAILS
    return Stack(name, size if spec.shape[0] == -1 else spec.shape[0], spec.shape[1:])
