"""Which of two registered images holds more fine detail, on the whole and place by place."""

import math

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Floats
from iqa_core.measures.similarity.filters import fitted_shape, resize, smooth
from iqa_core.measures.similarity.registration import warp

_CELLS, _SUBCELLS = 32, 4
_MIN_CELL_PX = 18  # or blur would carry an edge into the next cell, and look like detail there
_MOVE_PASSES = 12  # spreads detail over the few cells by which a subject moves
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


def sharpness_gains(
    fixed: Floats, moving: Floats, homography: Array, is_changed: Array
) -> tuple[Floats, Floats]:
    """Return how much more detail `fixed` has than `moving`, as base-2 logarithms of ratios.

    A shake of 5 pixels costs about 1. The images are compared at the coarser one's resolution.

    Args:
        fixed: A grey image.
        moving: Another with the same tones.
        homography: From `register`.
        is_changed: A coarse mask over `fixed`, of where content moved.

    Returns:
        The gain in each of four directions, and in each cell of a grid over `fixed`.
    """
    zoom = math.sqrt(abs(np.linalg.det(homography / homography[2, 2])))
    side = min(max(fixed.shape), max(moving.shape) * zoom)
    rows, columns = fitted_shape(fixed.shape, np.clip(side // _MIN_CELL_PX, 8, _CELLS))
    grid = (rows * _SUBCELLS, columns * _SUBCELLS)
    # Energies are warped, and not pixels, which interpolation would blur.
    warped = [warp(energy, homography, grid) for energy in _detail(moving, side / zoom, grid)]
    pair = np.array([_detail(fixed, side, grid), warped])
    pair = pair.reshape(2, -1, rows, _SUBCELLS, columns, _SUBCELLS).mean(axis=(3, 5))
    is_seen = np.isfinite(smooth(pair[1, 0]))
    is_seen[[0, -1]] = is_seen[:, [0, -1]] = False  # a blurred frame draws on what lies outside
    if not is_seen.any():
        return np.zeros(len(_DIRECTIONS), np.float32), np.array([-np.inf, np.inf], np.float32)
    moved = is_seen & (resize(is_changed, (rows, columns)) > 0.1)
    shares = smooth(moved.astype(np.float32), _MOVE_PASSES)[moved]
    for energy in (energy for image in pair for energy in image):
        energy[moved] = smooth(np.where(moved, energy, 0), _MOVE_PASSES)[moved] / shares

    noise = np.quantile(pair[..., is_seen], 0.05, axis=-1)
    mean = pair[..., is_seen].mean(axis=-1)
    signal = mean - 0.8 * noise + 0.01
    floor = (0.3 + 2 * noise.max(axis=0) + 0.05 * mean.min(axis=0))[:, None, None]
    ours, theirs = (np.array([smooth(np.where(is_seen, e, 0)) for e in one]) for one in pair)
    by_cell = np.log2((ours + floor) / (theirs + floor)).mean(axis=0) / 2
    return np.log2(signal[0] / signal[1]) / 2, by_cell[is_seen]


def _detail(image: Floats, max_side: float, grid: tuple[int, int]) -> Floats:
    """Return [directions, *grid]: the energy of second differences."""
    height, width = fitted_shape(image.shape, max_side)
    padded = np.pad(smooth(resize(image, (height, width))), 1, mode="edge")

    def shifted(y: int, x: int) -> Floats:
        return padded[1 + y : 1 + y + height, 1 + x : 1 + x + width]

    def energy(y: int, x: int) -> Floats:
        squares = np.square(shifted(y, x) + shifted(-y, -x) - 2 * shifted(0, 0))
        return np.asarray(Image.fromarray(squares).resize(grid[::-1], Image.Resampling.BILINEAR))

    return np.array([energy(y, x) for y, x in _DIRECTIONS])
