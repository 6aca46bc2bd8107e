"""Wrong exposure and lost contrast."""

import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.ranges import between, to_pixels

_LEVELS = np.arange(256) / 255


def darken(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    gamma = 1 + severity * rng.choice([0, 0, 0.4, 0.8])
    return _map_levels(pixels, between(0.65, 0.09, severity) * _LEVELS**gamma)


def brighten(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    gamma = 1 / (1 + severity * rng.choice([0, 0, 0.5]))
    return _map_levels(pixels, between(1.35, 5, severity) * _LEVELS**gamma)


def lift(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return _map_levels(pixels, _LEVELS + between(0.2, 0.7, severity))


def flatten(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Pulled towards one grey, as by haze or flare."""
    grey = rng.choice([0.5, np.clip(pixels.mean() / 255, 0.3, 0.7), rng.uniform(0.35, 0.75)])
    return _map_levels(pixels, grey + between(0.68, 0.09, severity) * (_LEVELS - grey))


def _map_levels(pixels: Pixels, curve: Array) -> Pixels:
    return to_pixels(255 * curve)[pixels]
