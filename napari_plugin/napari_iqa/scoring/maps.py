"""A result's maps: their values at a point, in a region and as arrays to draw."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from iqa_client import Result

_MAX_SIDE = 2048


@dataclass(frozen=True)
class MapChoice:
    kind: Literal["faults", "quality", "distortion", "probability"]
    label: str = ""
    """Whose probability."""

    def cells(self, result: Result) -> NDArray[Any] | None:
        """[rows, columns]. Distortions are numbered from 1, in the model's order.

        A cell that was not judged is NaN, or distortion 0.
        """
        cells = self._every_cell(result)
        if cells is None or result.judged_map is None:
            return cells
        return np.where(result.judged_map, cells, 0 if self.kind == "distortion" else np.nan)

    def _every_cell(self, result: Result) -> NDArray[Any] | None:
        if self.kind in ("faults", "quality"):
            return result.quality_map
        if result.probability_map is None or result.distortion_map is None:
            return None
        if self.kind == "distortion":
            return (result.distortion_map + 1).astype(np.uint8)
        if self.label not in result.distortions:
            return None
        return result.probability_map[..., list(result.distortions).index(self.label)]


@dataclass(frozen=True)
class MapMean:
    """What the maps say of a part of the view."""

    score: float | None
    """None if none of it was judged."""
    distortions: dict[str, float]


def read_point(result: Result, row: float, column: float) -> MapMean | None:
    """At so many pixels from the view's top left corner. None outside it."""
    if result.quality_map is None:
        return None
    cell, height, width = grid_of(result)
    if not (0 <= row < height and 0 <= column < width):
        return None
    return read_cells(result, int(row // cell), int(column // cell), np.ones((1, 1)))


def read_cells(result: Result, top: int, left: int, weights: NDArray[Any]) -> MapMean:
    """The weighted mean of the judged cells in a block."""
    assert result.quality_map is not None
    block = np.s_[top : top + weights.shape[0], left : left + weights.shape[1]]
    if result.judged_map is not None:
        weights = weights * result.judged_map[block]
    if not weights.any():
        return MapMean(None, {})
    shares = weights / weights.sum()
    score = float((result.quality_map[block] * shares).sum())
    if result.probability_map is None:
        return MapMean(score, {})
    probabilities = np.tensordot(shares, result.probability_map[block], 2).tolist()
    return MapMean(score, dict(zip(result.distortions, probabilities, strict=True)))


def trim(cells: NDArray[Any], cell: int, *sides: int) -> tuple[NDArray[Any], tuple[float, float]]:
    """Split cells until the last ones do not overhang `sides`. Gives the pieces and their size."""
    sizes = []
    for axis, side in enumerate(sides):
        exact = math.gcd(cell, side)
        fitting = (s for s in range(exact, cell) if cell % s == 0 and side <= s * _MAX_SIDE)
        size = next(fitting, cell)
        cells = cells.take(np.arange(round(side / size)) * size // cell, axis)
        sizes.append(size)
    return cells, (sizes[0], sizes[1])


def mask_under(result: Result, threshold: float) -> NDArray[np.uint8]:
    """1 for each pixel of the view that scores under `threshold`."""
    scores = MapChoice("quality").cells(result)
    assert scores is not None
    cell, height, width = grid_of(result)
    cells = (scores < threshold).astype(np.uint8)
    return cells.take(np.arange(width) // cell, 1).take(np.arange(height) // cell, 0)


def grid_of(result: Result) -> tuple[int, int, int]:
    """A cell's side, and the view's height and width, in pixels."""
    if not (result.cell_size and result.height and result.width):
        raise ValueError("the result has no maps")
    return int(result.cell_size), result.height, result.width
