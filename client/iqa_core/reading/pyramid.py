"""Downsampling and sampling a plane that is too large to decode whole."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Box, Level, Position
from iqa_core.reading.pictures import Picture

_WHOLE_PIXELS = 1 << 24  # a level of this size is read in one piece
_BLOCK_SIDE = 2048
_PATCH_SIDE, _PATCHES_ACROSS = 128, 8


def nearest_level(levels: Sequence[Level], size: tuple[int, int]) -> Level:
    """Return the smallest level that need not be enlarged to give `size`, a width and a height."""
    return [levels[0], *(level for level in levels if level.width >= size[0])][-1]


def boxes(width: int, height: int, side: int) -> Iterator[Box]:
    """Yield squares that cover a plane row by row, cut off at its edges."""
    for top, left in itertools.product(range(0, height, side), range(0, width, side)):
        yield left, top, min(side, width - left), min(side, height - top)


def shrink(level: Level, size: tuple[int, int], read: Callable[[Box], Picture]) -> Picture:
    """Read the whole of `level` at `size`. A large one is first reduced block by block."""
    if level.width * level.height <= _WHOLE_PIXELS:
        return read((0, 0, level.width, level.height)).resized(size)
    factor = max(1, level.width // size[0])

    def reduced(length: int) -> int:
        return -(-length // factor)

    pixels = np.empty((reduced(level.height), reduced(level.width), 3), np.uint8)
    valid, warnings = np.ones(pixels.shape[:2], bool), frozenset[str]()
    for left, top, width, height in boxes(level.width, level.height, reduced(_BLOCK_SIDE) * factor):
        block = read((left, top, width, height)).resized((reduced(width), reduced(height)))
        place = np.s_[top // factor : reduced(top + height), left // factor : reduced(left + width)]
        pixels[place], valid[place] = block.pixels, True if block.valid is None else block.valid
        warnings |= block.warnings
    return Picture(pixels, warnings, None if valid.all() else valid).resized(size)


def patches(levels: Sequence[Level], position: Position) -> Iterator[Array]:
    """Yield a sample of a plane's values: patches at full size, and its smallest level."""
    full, smallest = levels[0], levels[-1]
    width, height = min(_PATCH_SIDE, full.width), min(_PATCH_SIDE, full.height)
    for top in np.linspace(0, full.height - height, _PATCHES_ACROSS, dtype=int).tolist():
        for left in np.linspace(0, full.width - width, _PATCHES_ACROSS, dtype=int).tolist():
            yield full.read(position, (left, top, width, height))
    if smallest.width * smallest.height <= _WHOLE_PIXELS:
        yield smallest.read(position, (0, 0, smallest.width, smallest.height))
