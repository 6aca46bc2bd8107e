"""HaarPSI, the full-reference measure that labels synthetic damage.

Reisenhofer, Bosse, Kutyniok and Wiegand, "A Haar wavelet-based perceptual similarity index for
image quality assessment", 2018.
"""

import cv2
import numpy as np

from iqa_core.base.arrays import Array, Pixels

_STABILISER = 30.0
_STEEPNESS = 4.2
_RGB_TO_YIQ = np.array(
    [[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]], np.float32
)


def haarpsi(reference: Pixels, damaged: Pixels) -> float:
    """Similarity from 0 to 1, which is 1 for equal images."""
    weighted, weights = similarity_maps(reference, damaged)
    return float(pool(weighted.sum(), weights.sum()))


def similarity_maps(reference: Pixels, damaged: Pixels, shrink: float = 1) -> tuple[Array, Array]:
    """Weighted local similarity, and the weights. Sum both over any region and call `pool`.

    `shrink` reduces the images first, for those that are viewed smaller than their pixel size.
    """
    (luma_a, *chroma_a), (luma_b, *chroma_b) = _yiq(reference, shrink), _yiq(damaged, shrink)
    weighted, weights = np.zeros_like(luma_a), np.zeros_like(luma_a)
    for vertical in (False, True):
        a, b = ([_haar(luma, size, vertical) for size in (2, 4, 8)] for luma in (luma_a, luma_b))
        weight = np.maximum(a[2], b[2]) + 1e-3
        weighted += weight * _logistic((_agreement(a[0], b[0]) + _agreement(a[1], b[1])) / 2)
        weights += weight
    colour = [
        _agreement(np.abs(cv2.blur(a, (2, 2))), np.abs(cv2.blur(b, (2, 2))))
        for a, b in zip(chroma_a, chroma_b, strict=True)
    ]
    return weighted + weights / 2 * _logistic((colour[0] + colour[1]) / 2), weights * 1.5


def pool(weighted: Array, weights: Array) -> Array:
    mean = weighted / weights
    similarity: Array = np.minimum((np.log(mean / (1 - mean)) / _STEEPNESS) ** 2, 1)
    return similarity


def _yiq(pixels: Pixels, shrink: float) -> list[Array]:
    size = (round(pixels.shape[1] / 2 / shrink), round(pixels.shape[0] / 2 / shrink))
    half = cv2.resize(pixels.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return list(cv2.split(cv2.transform(half, _RGB_TO_YIQ)))


def _haar(luma: Array, size: int, vertical: bool) -> Array:
    step = np.repeat(np.array([-1, 1], np.float32), size // 2) / size
    flat = np.ones(size, np.float32)
    along_x, along_y = (flat, step) if vertical else (step, flat)
    response: Array = np.abs(cv2.sepFilter2D(luma, -1, along_x, along_y))
    return response


def _agreement(a: Array, b: Array) -> Array:
    agreement: Array = (2 * a * b + _STABILISER) / (a * a + b * b + _STABILISER)
    return agreement


def _logistic(values: Array) -> Array:
    squashed: Array = 1 / (1 + np.exp(-_STEEPNESS * values))
    return squashed
