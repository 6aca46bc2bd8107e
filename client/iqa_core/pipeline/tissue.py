"""Where a slide has tissue."""

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.reading import Picture, Plane

_SAMPLES_A_CELL = 4  # along a side
_FLAT = 4  # levels between neighbouring pixels of bare glass
_MIN_GLASS_LEVEL, _MAX_DARK_LEVEL = 170, 40
_FROM_GLASS, _FROM_DARK = 16, 8  # levels by which tissue differs from the background
_MIN_SHARE = 0.3  # of a cell
_MIN_NEIGHBORS = 4  # cells of tissue among nine; fewer are dust


def find_tissue(plane: Plane, cell: int) -> Array:
    """Find the cells that differ from bare glass, in bright field or in fluorescence.

    Args:
        plane: A slide. Only a small level of its pyramid is read.
        cell: A cell's side in pixels of the full size.

    Returns:
        [rows, columns] of bool.
    """
    shares = _tissue_pixels(plane.preview(-(-max(plane.size) * _SAMPLES_A_CELL // cell)))
    for axis, side in enumerate(plane.size[::-1]):
        count = shares.shape[axis]
        starts = np.arange(0, side, cell) * count // side
        lengths = np.diff(starts, append=count).clip(1)
        sums = np.add.reduceat(shares, starts, axis, dtype=np.float32)
        shares = sums / np.expand_dims(lengths, 1 - axis)
    tissue = shares >= _MIN_SHARE
    return np.asarray(tissue & (sum_around(tissue) >= _MIN_NEIGHBORS))


def sum_around(cells: Array) -> Array:
    """Return the sum of each cell of a map and its eight neighbours."""
    padded = np.pad(cells.astype(np.float32), 1)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray(rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:])


def _tissue_pixels(overview: Picture) -> Array:
    pixels = overview.pixels
    valid = np.ones(pixels.shape[:2], bool) if overview.valid is None else overview.valid
    dimmest, brightest = pixels.min(axis=2), pixels.max(axis=2)
    level = dimmest.astype(np.int16)
    down, across = (np.abs(level - np.roll(level, 1, axis)) <= _FLAT for axis in (0, 1))
    is_flat = valid & down & across
    # Scanners fill what they skipped with pure white or black, which says nothing of the glass.
    bright = is_flat & (dimmest >= _MIN_GLASS_LEVEL) & (dimmest < 255)
    dark = is_flat & (brightest <= _MAX_DARK_LEVEL) & (brightest > 0)
    glass = _background_colour(pixels, bright, 255)
    black = _background_colour(pixels, dark, 0)
    is_stained = (glass - pixels).max(axis=2) > _FROM_GLASS
    is_lit = (pixels - black).max(axis=2) > _FROM_DARK
    return np.asarray(valid & is_stained & is_lit)


def _background_colour(pixels: Array, where: Array, otherwise: int) -> Array:
    """Return the median colour at `where`, or `otherwise` if that could be flat tissue."""
    if where.mean() < 0.02:
        return np.full(3, otherwise, np.int16)
    return np.asarray(np.median(pixels[where], axis=0), np.int16)
