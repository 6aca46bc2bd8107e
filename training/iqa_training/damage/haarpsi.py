"""HaarPSI, the full-reference measure that labels synthetic damage.

Reisenhofer, Bosse, Kutyniok and Wiegand, "A Haar wavelet-based perceptual similarity index for
image quality assessment", 2018.
"""

import cv2
import numpy as np

from iqa_core.base.arrays import Array, Pixels

_STABILISER = 30.0
_STEEPNESS = 4.2
_MIN_WEIGHT = 1e-3  # so that a flat region has a similarity too
_RGB_TO_YIQ = np.array(
    [[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]], np.float32
)


def haarpsi(reference: Pixels, damaged: Pixels) -> float:
    """The similarity of two whole images, as the authors' code gives it for colour images.

    Args:
        reference: uint8 RGB, [height, width, 3].
        damaged: The same, and of the same size.

    Returns:
        From 0 to 1, which is the value for equal images.
    """
    # The authors take all beyond the image to be black, and so complete an odd side.
    margins = [(0, side % 2) for side in reference.shape[:2]] + [(0, 0)]
    first, second = (_yiq(np.pad(pixels, margins), 1) for pixels in (reference, damaged))
    weighted, weights = _compare(first, second, cv2.BORDER_CONSTANT)
    return float(pool(weighted.sum(dtype=float), weights.sum(dtype=float)))


def similarity_maps(reference: Pixels, damaged: Pixels, shrink: float = 1) -> tuple[Array, Array]:
    """Local similarity, for labelling regions. Sum both maps over a region and call `pool`.

    The maps are the authors' but for 4 entries along each edge. There the image is mirrored: a
    black surround would be a strong edge that both images share, and would hide damage in the
    outer regions of a crop.

    Args:
        reference: uint8 RGB, [height, width, 3].
        damaged: The same, and of the same size.
        shrink: Reduces the images first, for those that are viewed smaller than their pixel size.

    Returns:
        The weighted similarity and the weights, each float32 of half the (reduced) size.
    """
    return _compare(_yiq(reference, shrink), _yiq(damaged, shrink), cv2.BORDER_REFLECT_101)


def pool(weighted: Array, weights: Array) -> Array:
    """Similarity from 0 to 1, from sums of `similarity_maps` over the same regions."""
    mean = weighted / weights
    similarity: Array = np.minimum((np.log(mean / (1 - mean)) / _STEEPNESS) ** 2, 1)
    return similarity


def _compare(first: list[Array], second: list[Array], border: int) -> tuple[Array, Array]:
    (luma_a, *chroma_a), (luma_b, *chroma_b) = first, second
    weighted, weights = np.zeros_like(luma_a), np.zeros_like(luma_a)
    for vertical in (False, True):
        a, b = (
            [_haar(luma, size, vertical, border) for size in (2, 4, 8)] for luma in (luma_a, luma_b)
        )
        weight = np.maximum(a[2], b[2]) + _MIN_WEIGHT
        weighted += weight * _logistic((_agreement(a[0], b[0]) + _agreement(a[1], b[1])) / 2)
        weights += weight
    mean = np.full(2, 0.5, np.float32)
    colour = [
        _agreement(_magnitude(a, mean, mean, border), _magnitude(b, mean, mean, border))
        for a, b in zip(chroma_a, chroma_b, strict=True)
    ]
    return weighted + weights / 2 * _logistic((colour[0] + colour[1]) / 2), weights * 1.5


def _yiq(pixels: Pixels, shrink: float) -> list[Array]:
    size = (round(pixels.shape[1] / 2 / shrink), round(pixels.shape[0] / 2 / shrink))
    half = cv2.resize(pixels.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return list(cv2.split(cv2.transform(half, _RGB_TO_YIQ)))


def _haar(luma: Array, size: int, vertical: bool, border: int) -> Array:
    step = np.repeat(np.array([-1, 1], np.float32), size // 2) / size
    flat = np.ones(size, np.float32)
    along_x, along_y = (flat, step) if vertical else (step, flat)
    return _magnitude(luma, along_x, along_y, border)


def _magnitude(plane: Array, along_x: Array, along_y: Array, border: int) -> Array:
    anchor = len(along_x) // 2 - 1  # where MATLAB centres a filter of even length
    filtered = cv2.sepFilter2D(
        plane, -1, along_x, along_y, anchor=(anchor, anchor), borderType=border
    )
    magnitude: Array = np.abs(filtered)
    return magnitude


def _agreement(a: Array, b: Array) -> Array:
    agreement: Array = (2 * a * b + _STABILISER) / (a * a + b * b + _STABILISER)
    return agreement


def _logistic(values: Array) -> Array:
    squashed: Array = 1 / (1 + np.exp(-_STEEPNESS * values))
    return squashed
