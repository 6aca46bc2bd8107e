"""Erosion and dilation by a square, and binning."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats

_STRIP_BINS = 32  # so that a strip stays in the processor's cache


def erode(image: NDArray[Any], radius: int) -> NDArray[Any]:
    """The minimum over the square of side 2 `radius` + 1 around each pixel."""
    return _filter(np.minimum, image, radius)


def dilate(image: NDArray[Any], radius: int) -> NDArray[Any]:
    """The maximum over the square of side 2 `radius` + 1 around each pixel."""
    return _filter(np.maximum, image, radius)


def bin_pixels(image: NDArray[Any], side: int) -> Floats:
    """The means of squares. A remainder at the right and the bottom is dropped."""
    rows, columns = image.shape[0] // side, image.shape[1] // side
    weights = np.full(side, 1 / side, np.float32)
    binned = np.empty((rows, columns), np.float32)
    for start in range(0, rows, _STRIP_BINS):
        strip = image[start * side : min(start + _STRIP_BINS, rows) * side, : columns * side]
        bands = weights @ strip.astype(np.float32).reshape(-1, side, columns * side)
        binned[start : start + _STRIP_BINS] = (bands.reshape(-1, side) @ weights).reshape(
            -1, columns
        )
    return binned


def _filter(extreme: np.ufunc, image: NDArray[Any], radius: int) -> NDArray[Any]:
    """The span doubles at each step, so a large square costs little more than a small one."""
    for _ in range(2):
        rows = np.arange(-radius, len(image) + radius).clip(0, len(image) - 1)
        image, span = image[rows], 1
        while step := min(span, 2 * radius + 1 - span):
            image, span = extreme(image[step:], image[:-step]), span + step
        image = image.T
    return np.ascontiguousarray(image)
