"""How evenly a field is lit, going by its background and by its cells.

In fluorescence the background is mostly the camera's offset, which no shading changes. The
contrast of cells has no offset in it, but takes many cells to measure.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats
from iqa_core.measures.qc.morphology import dilate, erode

Surface = tuple[float, ...]
"""The log of the background, as coefficients of 1, x, y, x², xy and y², each from -1 to 1."""

_GRID = 8
_QUANTILE = 0.1
_ITERATIONS = 8
_MIN_RESIDUAL = 0.002
_SPECIMEN_WEIGHT = 0.25  # of a block that lies off the surface on the specimen's side
_ROUGHNESS_ALLOWANCE = 3
_PEAK_RADIUS, _MIN_PEAKS = 3, 6
_MIN_PEAK_HEIGHT = 0.15  # of the typical one
_MIN_SCATTER = 0.1  # of the log of peaks' heights


@dataclass(frozen=True)
class Tilt:
    """How the log of the cells' contrast changes from a field's centre to its edge."""

    slopes: tuple[float, float]
    """Along x and y."""
    error: float
    """The standard error of the steepest slope."""


def fit_backgrounds(image: Floats, floor: float) -> tuple[list[Surface], tuple[float, float]]:
    """The surfaces under a bright specimen and over a dark one, and their mean residuals.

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
    under, over = abs(residuals).mean(axis=1).tolist()
    return [tuple(fit) for fit in fits.tolist()], (under, over)


def fit_tilt(image: Floats, signal: float, detectable: float) -> Tilt:
    """Fit a plane, robustly, to the log of the heights of the peaks in `image`.

    Args:
        image: [height, width].
        signal: The height of a typical peak.
        detectable: The greatest height that noise reaches.
    """
    heights = image - erode(image, 2 * _PEAK_RADIUS)
    is_peak = image == dilate(image, _PEAK_RADIUS)
    is_peak &= heights > max(detectable, _MIN_PEAK_HEIGHT * signal)
    is_peak[[0, -1]] = is_peak[:, [0, -1]] = False  # these may be cut off
    terms, levels = (
        _terms(*image.shape)[is_peak.ravel(), :3].astype(float),
        np.log(heights[is_peak]),
    )
    if len(levels) < _MIN_PEAKS:
        return Tilt((0, 0), np.inf)
    weights = np.ones(len(levels))
    for _ in range(_ITERATIONS // 2):  # with Cauchy weights
        weighted = terms.T * weights
        covariance = np.linalg.inv(weighted @ terms + 1e-6 * np.eye(3))
        fit = covariance @ weighted @ levels
        residuals = abs(levels - terms @ fit)
        scatter = max(np.sort(residuals)[len(levels) // 2] / 0.6745, _MIN_SCATTER)
        weights = 1 / (1 + (residuals / 2 / scatter) ** 2)
    direction = fit[1:] / (np.hypot(*fit[1:]) or 1)
    variance = direction @ covariance[1:, 1:] @ direction * len(levels) / (len(levels) - 3)
    return Tilt((float(fit[1]), float(fit[2])), float(scatter * np.sqrt(variance)))


def evaluate(surface: Surface, shape: tuple[int, ...]) -> Floats:
    """The background's level at each pixel of an image of that shape."""
    return np.exp(_terms(*shape) @ np.array(surface, np.float32)).reshape(shape)


def falloff(surface: NDArray[np.float64], roughness: float = 0) -> float:
    """1 - darkest / brightest, from 0 for a level surface towards 1.

    Light falls off smoothly, and the haze around clumps of cells does not. So what `roughness`,
    the mean residual, could account for is left out.
    """
    span = np.ptp(_terms(_GRID, _GRID) @ surface) - _ROUGHNESS_ALLOWANCE * roughness
    return float(1 - np.exp(-max(span, 0)))


@functools.lru_cache(8)
def _terms(height: int, width: int) -> Floats:
    y, x = (2 * np.indices((height, width)).reshape(2, -1) + 1) / [[height], [width]] - 1
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1).astype(np.float32)
