"""Faults that an editor leaves: oversharpening, banding and colour casts."""

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.camera import sharpened
from iqa_training.damage.ranges import between, to_pixels

_LEVELS = np.arange(256)[:, None] / 255


def unsharp_mask(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """On every channel or on luma alone, and at times only where contrast passes a threshold."""
    radius, values = between(0.9, 6, rng.random()), pixels.astype(np.float32)
    plane = values.mean(2) if rng.random() < 0.3 else values
    detail = np.atleast_3d(plane - cv2.GaussianBlur(plane, (0, 0), radius))
    detail *= np.abs(detail) >= rng.choice([0, 0, 2, 3, 5])
    return to_pixels(values + between(2, 10, severity) / radius**0.4 * detail)


def repeated_sharpening(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    radius, passes = rng.uniform(0.6, 1.3), rng.integers(1, 4)
    amount = between(5, 22, severity) ** (1 / passes) - 1
    for _ in range(passes):
        pixels = to_pixels(sharpened(pixels.astype(np.float32), amount, radius))
    return pixels


def posterise(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Too few levels in each channel, or in luma alone."""
    step, offset = round(between(10, 70, severity)), rng.choice([0, 0.5])
    step = 2 ** round(np.log2(step)) if rng.random() < 0.4 else step
    levels = (np.floor(np.arange(256) / step + offset) + rng.choice([0, 0.5 - offset])) * step
    if rng.random() < 0.8:
        return to_pixels(levels)[pixels]
    luma = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
    return to_pixels(pixels + (levels - np.arange(256)).astype(np.float32)[luma][..., None])


def small_palette(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """As a GIF without dithering."""
    image = Image.fromarray(pixels)
    method = Image.Quantize(rng.choice([Image.Quantize.MEDIANCUT, Image.Quantize.FASTOCTREE]))
    palette = image.resize((64, 64)).quantize(round(between(48, 6, severity)), method)
    return np.asarray(image.quantize(palette=palette, dither=Image.Dither.NONE).convert("RGB"))


def white_balance(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """A gain for each channel. Either one of them is kept, or the mean."""
    tint = between(0.27, 1, severity) * _draw_hue(rng)
    return _map_channels(pixels, _LEVELS * np.exp(tint - rng.uniform(0, 1.2) * tint.max()))


def tint(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """An offset or a gamma for each channel, as in a faded print."""
    shift = between(0.13, 0.42, severity) * _draw_hue(rng)
    if rng.random() < 0.6:
        return _map_channels(pixels, _LEVELS + shift - rng.uniform(0, 0.7) * shift.min())
    return _map_channels(pixels, _LEVELS ** np.exp(-3 * shift))


def _draw_hue(rng: Generator) -> Array:
    """A direction in RGB that sums to 0 and spans 1."""
    direction = np.cos(rng.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3)
    return np.asarray(direction / np.ptp(direction))


def _map_channels(pixels: Pixels, curves: Array) -> Pixels:
    return np.asarray(cv2.LUT(pixels, to_pixels(255 * curves)[None]), np.uint8)
