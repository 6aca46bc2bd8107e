"""Noise from sensors, channels and coarse quantisation."""

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage.ranges import between, to_pixels


def white(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    return to_pixels(pixels + between(2, 400, severity**1.25) * _normal(pixels, rng))


def coloured(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Spatially correlated, like film grain or a denoiser's leftovers."""
    field = cv2.GaussianBlur(_normal(pixels, rng), (0, 0), rng.uniform(0.5, 1.6))
    return to_pixels(pixels + between(2, 50, severity) / field.std() * np.atleast_3d(field))


def shot(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """Growing with the signal: photon noise, or speckle."""
    signal = (pixels.astype(np.float32) / 128) ** np.float32(rng.choice([0.5, 0.5, 1.0]))
    return to_pixels(pixels + between(2.5, 80, severity) * (signal + 0.05) * _normal(pixels, rng))


def demosaiced(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """High ISO: noise in linear light, spread by the colour filter's interpolation."""
    mosaic = np.clip(rng.normal(32768, 4096, pixels.shape[:2]), 0, 65535).astype(np.uint16)
    field = (cv2.cvtColor(mosaic, cv2.COLOR_BayerBG2RGB).astype(np.float32) - 32768) / 4096
    light = np.square(pixels / np.float32(255))
    noisy = light + between(0.02, 0.5, severity) * np.sqrt(light + 0.01) * field
    return to_pixels(255 * np.sqrt(np.maximum(noisy, 0)))


def impulse(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    shape = (*pixels.shape[:2], int(rng.choice([1, 3])))
    draw, share = rng.random(shape, np.float32), between(0.0005, 0.15, severity)
    return np.where(draw < share, 0, np.where(draw > 1 - share, 255, pixels)).astype(np.uint8)


def dither(pixels: Pixels, severity: float, rng: Generator) -> Pixels:
    """A small palette, with its error diffused."""
    image = Image.fromarray(pixels)
    palette = image.resize((64, 64)).quantize(round(between(96, 4, severity)))
    return np.asarray(image.quantize(palette=palette).convert("RGB"))


def _normal(pixels: Pixels, rng: Generator) -> Array:
    channels = 1 if rng.random() < 0.25 else 3
    return rng.standard_normal((*pixels.shape[:2], channels), np.float32)
