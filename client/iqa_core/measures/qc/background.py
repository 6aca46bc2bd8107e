"""A field's background as a smooth surface: the shading that illumination leaves."""

import functools

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats

Surface = tuple[float, ...]
"""The log of the background, as coefficients of 1, x, y, x², xy and y², each from -1 to 1."""

_GRID = 8
_QUANTILE = 0.1
_ITERATIONS = 8
_MIN_RESIDUAL = 0.002
_SPECIMEN_WEIGHT = 0.25  # of a block that lies off the surface on the specimen's side


def fit_backgrounds(image: Floats, floor: float) -> tuple[Surface, Surface]:
    """The surfaces under a bright specimen, and over a dark one.

    Args:
        image: [height, width], with sides of 8 or more.
        floor: A positive level. Shading of a background that is darker than this means nothing.
    """
    rows, columns = (
        np.linspace(0, side - side // _GRID, _GRID).astype(int) for side in image.shape
    )
    windows = np.lib.stride_tricks.sliding_window_view(image, [n // _GRID for n in image.shape])
    blocks = np.sort(windows[rows[:, None], columns].reshape(_GRID**2, -1))
    rank = int(_QUANTILE * blocks.shape[1])
    levels = np.log(np.maximum(blocks[:, [rank, -1 - rank]].T.astype(float), 0) + floor)
    terms, weights = _terms(_GRID, _GRID), np.ones_like(levels)
    for _ in range(_ITERATIONS):  # a quantile regression, by reweighted least squares
        weighted = terms.T * weights[:, None]
        fits = np.linalg.solve(weighted @ terms, weighted @ levels[..., None])[..., 0]
        residuals = levels - fits @ terms.T
        is_specimen = residuals * [[1], [-1]] > 0
        weights = np.where(is_specimen, _SPECIMEN_WEIGHT, 1) / (abs(residuals) + _MIN_RESIDUAL)
    return tuple(fits[0].tolist()), tuple(fits[1].tolist())


def evaluate(surface: Surface, shape: tuple[int, ...]) -> Floats:
    """The background's level at each pixel of an image of that shape."""
    return np.exp(_terms(*shape) @ np.array(surface, np.float32)).reshape(shape)


def falloff(surfaces: NDArray[np.float64]) -> NDArray[np.float64]:
    """For surfaces [..., 6]: 1 - darkest / brightest, from 0 for a level one towards 1."""
    return np.asarray(1 - np.exp(-np.ptp(surfaces @ _terms(_GRID, _GRID).T, axis=-1)))


@functools.lru_cache(8)
def _terms(height: int, width: int) -> Floats:
    y, x = (2 * np.indices((height, width)).reshape(2, -1) + 1) / [[height], [width]] - 1
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1).astype(np.float32)
