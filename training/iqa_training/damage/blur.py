"""Loss of sharpness: defocus, resampling, denoising and camera shake."""

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.ranges import between, to_pixels


def gaussian(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    sigma = between(0.45, 16, severity**1.2)
    border = cv2.BORDER_CONSTANT if rng.random() < 0.15 else cv2.BORDER_REFLECT
    return to_pixels(cv2.GaussianBlur(pixels.astype(np.float32), (0, 0), sigma, borderType=border))


def disc(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """An out-of-focus lens."""
    radius = between(0.9, 24, severity**1.1)
    y, x = np.ogrid[-int(radius) - 1 : int(radius) + 2, -int(radius) - 1 : int(radius) + 2]
    return _convolve(pixels, np.clip(radius + 0.5 - np.hypot(x, y), 0, 1), rng)


def box(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    radius = between(0.8, 14, severity)
    side = np.clip(radius + 0.5 - np.abs(np.arange(-int(radius) - 1, int(radius) + 2)), 0, 1)
    return _convolve(pixels, np.outer(side, side), rng)


def resample(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Shrunk and enlarged again, as by digital zoom."""
    height, width = pixels.shape[:2]
    factor = between(1.4, 14, severity)
    size = (max(2, round(width / factor)), max(2, round(height / factor)))
    method = rng.choice([cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4, cv2.INTER_NEAREST])
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    return to_pixels(cv2.resize(small, (width, height), interpolation=int(method)))


def denoise(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Texture smeared while edges stay."""
    if rng.random() < 0.5:
        return to_pixels(cv2.medianBlur(pixels, 3 + 2 * int(severity * 5)))
    return to_pixels(cv2.bilateralFilter(pixels, 7, between(15, 200, severity), 3))


def straight_motion(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return _convolve(pixels, _path_kernel(between(3, 60, severity), 0.0, rng), rng)


def shake(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return _convolve(pixels, _path_kernel(between(4, 70, severity), 0.1, rng), rng)


def _path_kernel(length: float, wobble: float, rng: Generator) -> Array:
    steps = 200
    start = rng.integers(4) * np.pi / 4 if rng.random() < 0.3 else rng.uniform(0, np.pi)
    heading = start + np.cumsum(rng.normal(0, wobble, steps))
    path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1) * length / steps
    path -= path.mean(axis=1, keepdims=True)
    radius = int(np.abs(path).max()) + 1
    splats = np.clip(1 - np.abs(path[:, :, None] - np.arange(-radius, radius + 1)), 0, 1)
    # A hand lingers and jerks, which leaves a sharp ghost or two on the streak.
    drift = np.cumsum(rng.normal(0, wobble * rng.choice([0, 1.5]), steps))
    kernel: Array = (splats[0].T * np.exp(drift - drift.max())) @ splats[1]
    return kernel


def _convolve(pixels: Pixels, kernel: Array, rng: Generator) -> Pixels:
    # Optics blur light, which makes highlights bloom; editors blur the encoded values.
    in_linear_light = rng.random() < 0.5
    values = pixels.astype(np.float32)
    weights = (kernel / kernel.sum()).astype(np.float32)
    if in_linear_light:
        return to_pixels(np.sqrt(np.maximum(cv2.filter2D(values * values, -1, weights), 0)))
    return to_pixels(cv2.filter2D(values, -1, weights))
