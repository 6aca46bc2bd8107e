"""Where damage falls. A mask takes the pixels and a generator, and gives each pixel's opacity."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from iqa_core.base.arrays import Array, Pixels

_JPEG_UNIT = 16  # pixels a side of what a decoder draws at once


def whole(pixels: Pixels, rng: Generator) -> Array:
    return np.ones(pixels.shape[:2], np.float32)


def patch(pixels: Pixels, rng: Generator) -> Array:
    """A corner, a strip along one side, or a box or an ellipse anywhere."""
    y, x = (np.linspace(0, 1, side) for side in pixels.shape[:2])
    draw = rng.random()
    if draw < 0.55:
        centre, reach = rng.integers(2, size=2).astype(float), rng.uniform(0.35, 0.65, 2)
        reach[rng.integers(2)] += draw < 0.1
    else:
        centre, reach = rng.uniform(0.15, 0.85, 2), rng.uniform(0.12, 0.35, 2)
    across, down = np.abs(x - centre[0]) / reach[0], np.abs(y[:, None] - centre[1]) / reach[1]
    distance = np.maximum(across, down) if rng.random() < 0.75 else np.hypot(across, down)
    return _feathered(distance < 1, rng.choice([0.1, 0.3, rng.uniform(1, 10)]))


def spots(pixels: Pixels, rng: Generator) -> Array:
    """A few small boxes, which could pass for the blocks that a bit error spoils."""
    inside, step = np.zeros(pixels.shape[:2], np.float32), rng.choice([1, 8, 32])
    for _ in range(rng.integers(1, 4)):
        size = rng.integers(64, 128, 2) // step * step
        top, left = rng.integers((inside.shape - size).clip(1)) // step * step
        inside[top : top + size[0], left : left + size[1]] = 1
    return inside


def background(pixels: Pixels, rng: Generator) -> Array:
    """All but a subject, which has detail and stands within the rule of thirds."""
    detail, size = np.abs(cv2.Laplacian(pixels[..., 1], cv2.CV_32F)), rng.uniform(0.4, 0.8)
    centres = rng.triangular((0.3, 0.35), 0.5, (0.7, 0.8), (5, 2))
    subjects = (blob(pixels, size, centre, rng) for centre in centres)
    return _feathered(~max(subjects, key=lambda inside: detail[inside].mean()), rng.uniform(0.5, 4))


def subject(pixels: Pixels, rng: Generator) -> Array:
    """The middle, or all but something at the edge: where a missed focus leaves its blur."""
    if rng.random() < 0.3:
        inside = blob(pixels, rng.uniform(0.75, 1.05), rng.uniform(0.45, 0.55, 2), rng)
    else:
        on_an_edge = rng.permutation([float(rng.integers(2)), rng.random()])
        inside = ~blob(pixels, rng.uniform(0.2, 0.75), on_an_edge, rng)
    return _feathered(inside, rng.uniform(0.5, 4))


def depth(pixels: Pixels, rng: Generator) -> Array:
    """The far part of a random depth map."""
    coarse = rng.random((rng.integers(2, 5),) * 2)
    field = cv2.resize(coarse, pixels.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    return _feathered(field > np.quantile(field[::8, ::8], rng.uniform(0.25, 0.75)), 2)


def tail(pixels: Pixels, rng: Generator) -> Array:
    """What a decoder had not reached when its file ended. The picture may have been turned."""
    turns = rng.choice(4, p=(0.79, 0.07, 0.07, 0.07))
    inside = np.zeros(pixels.shape[:2], np.float32)
    stored = np.rot90(inside, turns)
    row = int(len(stored) * rng.uniform(0.15, 0.92))
    if rng.random() < 0.5:
        row, column = np.array([row, rng.integers(len(stored.T))]) // _JPEG_UNIT * _JPEG_UNIT
        stored[max(0, row - _JPEG_UNIT) :, column:] = 1
    stored[row:] = 1
    return inside


def blob(pixels: Pixels, size: float, centre: ArrayLike, rng: Generator) -> Array:
    """Draw an ellipse, a box or a lumpy shape. `size` and `centre` (x, y) are shares of a side."""
    angles, power = np.linspace(0, 2 * np.pi, 180, endpoint=False), rng.choice([2, 2, 2, 8])
    directions = np.c_[np.cos(angles), np.sin(angles)]
    radii = 1 / np.linalg.norm(directions, power, axis=1)
    for lobes in range(2, 8 if rng.random() < 0.5 else 2):
        radii *= 1 + rng.uniform(0, 0.35) / lobes * np.cos(lobes * angles + rng.uniform(0, 7))
    outline = radii[:, None] * directions * rng.uniform(0.85, 1, 2)
    points = (np.add(centre, size / 2 * outline) * pixels.shape[1::-1]).astype(np.int32)
    return np.asarray(cv2.fillPoly(np.zeros(pixels.shape[:2], np.uint8), [points], (1,)), bool)


def blend(front: Pixels, back: Pixels, opacity: Array) -> Pixels:
    return np.asarray(cv2.blendLinear(front, back, opacity, 1 - opacity), np.uint8)


def _feathered(inside: Array, sigma: float) -> Array:
    return np.asarray(cv2.GaussianBlur(inside.astype(np.float32), (0, 0), sigma))


MASKS: dict[str, Callable[[Pixels, Generator], Array]] = {
    mask.__name__: mask for mask in (whole, patch, spots, background, subject, depth, tail)
}
