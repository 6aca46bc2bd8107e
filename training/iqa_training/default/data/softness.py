"""Where an undamaged photo is out of focus by its own depth of field. These are model labels."""

import itertools

import cv2
import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_training.default.model.detail import CELL

_BANDS = (0.5, 1.2, 3)  # the blurs, in pixels, between which fine and coarse contrast lie
_SOFT_RATIO, _SHARP_RATIO = 0.3, 0.55  # of the fine to the coarse
_MIN_CONTRAST = (0.4, 1.5)  # in grey levels. With less, nothing shows whether a cell is in focus


def softness(pixels: Pixels) -> Array:
    """For each cell: 1 if its edges are all wide, and 0 if some are sharp or it has none."""
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY).astype(np.float32)
    levels = (cv2.GaussianBlur(grey, (0, 0), blur) for blur in _BANDS)
    fine, coarse = (
        np.sqrt(np.asarray(Image.fromarray(np.square(finer - coarser)).reduce(CELL)))
        for finer, coarser in itertools.pairwise(levels)
    )
    is_soft = np.interp(fine / (coarse + 1e-3), (_SOFT_RATIO, _SHARP_RATIO), (1, 0))
    cells = is_soft * np.interp(coarse, _MIN_CONTRAST, (0, 1))
    return np.asarray(cv2.GaussianBlur(cells, (3, 3), 0.6))


def softest_part(pixels: Pixels, side: int) -> tuple[Pixels, float]:
    """The softest square of `side` cells, and its mean softness."""
    means = np.lib.stride_tricks.sliding_window_view(softness(pixels), (side, side))
    means = means.mean((2, 3))
    top, left = (CELL * int(n) for n in np.unravel_index(means.argmax(), means.shape))
    part = pixels[top : top + CELL * side, left : left + CELL * side]
    return np.ascontiguousarray(part), float(means.max())
