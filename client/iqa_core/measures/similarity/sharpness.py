"""Which of two like pictures holds more detail. Between unlike pictures it means nothing."""

import math

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Pixels

_LONGEST_SIDE = 1536
_STRIDE, _REACH = 3, 4
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


def edge_steepness(pixels: Pixels) -> float:
    """How much of its strong edges' contrast a picture gains within one pixel.

    It is a ratio, so exposure cancels out; and fourth powers let edges outweigh noise.

    Args:
        pixels: [height, width, 3], more than 8 a side.

    Returns:
        Its base-2 logarithm, averaged over four directions. A shake of 5 pixels takes off 0.6.
    """
    green = np.ascontiguousarray(pixels[..., 1])
    if (zoom := _LONGEST_SIDE / max(green.shape)) < 1:
        across, down = (max(2 * _REACH + 1, round(zoom * side)) for side in green.shape[::-1])
        green = np.asarray(Image.fromarray(green).resize((across, down), Image.Resampling.BOX))
    height, width = green.shape

    def moved(down: int, across: int) -> Array:
        rows = slice(_REACH + down, height - _REACH + down, _STRIDE)
        return green[rows, _REACH + across : width - _REACH + across : _STRIDE].astype(np.float32)

    def strength(differences: Array) -> float:
        return math.log2(np.square(np.square(differences)).mean() + 1e-3) / 4

    here = moved(0, 0)
    return sum(
        strength(moved(y, x) - here)
        - strength(moved(_REACH * y, _REACH * x) - moved(-_REACH * y, -_REACH * x))
        for y, x in _DIRECTIONS
    ) / len(_DIRECTIONS)
