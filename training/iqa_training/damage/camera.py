"""Faults made as a camera makes them: in linear light, before its tone curve and its codec."""

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.compression import resave
from iqa_training.damage.ranges import between, to_pixels

_GAMMA = 2.2
_LEVELS = np.arange(256, dtype=np.float32) / 255


def underexpose(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """1.5 to 7 stops too little light. Lamps and windows, which were clipped, stay bright."""
    light = _LEVELS**_GAMMA * (1 + rng.choice([0, 2, 8]) * _LEVELS**24)
    toe = rng.choice([0, rng.uniform(0.001, 0.012)])
    light = light * between(0.35, 0.008, severity)
    values = _encode(light * light / (light + toe + 1e-9)).astype(np.float32)[pixels]
    return _saved(to_pixels(values + rng.uniform(0, 1.2) * _sensor_field(pixels, rng)), rng)


def overexpose(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """1 to 5 stops too much light, through a shoulder that rounds off the highlights."""
    light, hardness = _LEVELS**_GAMMA * between(2, 32, severity), rng.uniform(1.5, 6)
    return _saved(
        to_pixels(_encode(1.06 * light / (1 + light**hardness) ** (1 / hardness)))[pixels], rng
    )


def burn_out(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Exposed for the ground: the sky or a window, a third to two thirds of the frame, is white."""
    light = (_LEVELS**_GAMMA)[pixels]
    height = np.linspace(rng.uniform(0, 0.5), 0, len(pixels), dtype=np.float32)[:, None]
    brightness = cv2.GaussianBlur(pixels.max(2) / np.float32(255), (0, 0), 0.7) + height
    edge, ramp = np.quantile(brightness[::4, ::4], 0.66 - 0.33 * severity), rng.uniform(0.03, 0.2)
    burnt = np.clip((brightness - edge) / ramp + 1, 0, 1) ** 3
    glare = rng.uniform(0, 0.3) * cv2.GaussianBlur(burnt, (0, 0), rng.uniform(1, 8))
    light = light * (between(1, 3, rng.random()) + 4 * burnt[..., None])
    return _saved(to_pixels(_encode(light + (burnt + glare)[..., None])), rng)


def sensor_noise(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """High ISO after the camera's own processing: strongest in the shadows, and often blotchy."""
    strength = between(2.2, 22, severity) * _noise_by_level(rng)
    return _saved(to_pixels(pixels + strength[pixels] * _sensor_field(pixels, rng)), rng)


def leftover_noise(pixels: Pixels, deviation: float, rng: Generator) -> Pixels:
    """What a camera's noise reduction leaves: clumps of grain, and wider blotches under them."""
    field, size = _sensor_field(pixels, rng), pixels.shape[:2]
    blotches = cv2.GaussianBlur(rng.standard_normal(size, np.float32), (0, 0), rng.uniform(1, 3))
    field += (0.7 * rng.random() ** 2 * blotches / blotches.std())[..., None]
    stains = rng.standard_normal((size[0] // 10 + 2, size[1] // 10 + 2, 3), np.float32)
    field += rng.uniform(0, 0.3) * cv2.resize(stains, size[::-1], interpolation=cv2.INTER_CUBIC)
    noise = _noise_by_level(rng)[pixels] * field
    return to_pixels(pixels + deviation / noise[::4].std() * noise)


def grain(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """`leftover_noise`, from hardly visible to plain."""
    return leftover_noise(pixels, between(2, 10, severity), rng)


def finish(pixels: Pixels, rng: Generator) -> Pixels:
    """What a camera does after its lens: grain, then sharpening, then JPEG."""
    values = pixels + rng.uniform(0.3, 2.5) * _sensor_field(pixels, rng)
    if rng.random() < 0.5:
        values = sharpened(values, rng.uniform(0.2, 1))
    return _saved(to_pixels(values), rng)


def sharpened(values: Array, amount: float, radius: float = 1) -> Array:
    """An unsharp mask, on floats."""
    return np.asarray(values + amount * (values - cv2.GaussianBlur(values, (0, 0), radius)))


def _noise_by_level(rng: Generator) -> Array:
    strength = (_LEVELS + rng.uniform(0.1, 0.5)) ** -rng.uniform(0, 0.9) * (1.05 - _LEVELS**6)
    return np.asarray(strength / strength[100], np.float32)


def _sensor_field(pixels: Pixels, rng: Generator) -> Array:
    """Noise of unit deviation: fine grain in brightness, and coarser blotches of colour."""
    height, width = pixels.shape[:2]
    white = rng.standard_normal((height, width), np.float32)
    grain = cv2.GaussianBlur(white, (0, 0), rng.uniform(0.3, 1.0))
    coarseness = between(1, 6, rng.random())
    size = (int(height / coarseness) + 1, int(width / coarseness) + 1, 3)
    colour = cv2.resize(rng.standard_normal(size, np.float32), (width, height))
    field: Array = (grain / grain.std())[..., None] + rng.uniform(0, 1.5) * colour
    return np.asarray(field / field[::4].std())


def _encode(light: Array) -> Array:
    return np.asarray(255 * np.minimum(light, 1) ** (1 / _GAMMA))


def _saved(pixels: Pixels, rng: Generator) -> Pixels:
    quality = int(rng.integers(82, 99))
    return resave(pixels, "JPEG", quality=quality) if rng.random() < 0.6 else pixels
