"""From a severity to a parameter, and from floats back to pixels."""

import numpy as np

from iqa_core.base.arrays import Array, Pixels


def between(mildest: float, worst: float, severity: float) -> float:
    """Interpolate on a log scale, on which equal steps of damage look about equal."""
    return float(mildest * (worst / mildest) ** severity)


def to_pixels(values: Array) -> Pixels:
    if values.dtype == np.uint8:
        return values
    pixels: Pixels = np.clip(values + 0.5, 0, 255).astype(np.uint8)
    return pixels
