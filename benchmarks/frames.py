"""Drawn frames with nothing in them, and with very little, written apart from training's."""

import behaviour
import numpy as np
from behaviour import Pixels, as_pixels
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

_SIZES = ((240, 320), (480, 640), (512, 512), (768, 1024))


def empty(rng: Generator, qualities: tuple[int, int] = (25, 100)) -> Pixels:
    """Any colour under a gradient, a vignette or a glow, with fine or blotchy noise, as a JPEG."""
    height, width = _SIZES[rng.integers(len(_SIZES))]
    y, x = (axis[..., None] for axis in np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j])
    low, high = ((0, 14), (0, 40), (0, 255), (0, 255), (225, 255))[rng.integers(5)]
    colour, angle = rng.uniform(low, high, 3), rng.uniform(0, 2 * np.pi)
    along = (np.cos(angle) * x + np.sin(angle) * y) / 1.4
    away = (x - rng.normal(0, 0.4)) ** 2 + (y - rng.normal(0, 0.4)) ** 2
    light = (
        along * rng.uniform(0, 40),
        (along + 1) / 2 * (rng.uniform(0, 255, 3) - colour),
        -colour * rng.uniform(0, 0.2) * away,
        rng.uniform(3, 70, 3) * np.exp(-away / rng.uniform(0.5, 2)),
    )[rng.integers(4)]
    blotch, max_sigma = (0, 20) if rng.random() < 0.67 else (rng.uniform(0.5, 1.5), 8)
    noise = gaussian_filter(
        rng.normal(size=(height, width, rng.choice([1, 3, 3]))), (blotch, blotch, 0)
    )
    frame = as_pixels(colour + light + max_sigma * rng.random() ** 2 * noise / noise.std())
    return behaviour.jpeg(frame, rng.uniform(*qualities))


def sparse(rng: Generator) -> Pixels:
    """A few fluorescent spots in one colour, a few lines of text, or a plain product on white."""
    frame = (_spots, _lines, _product)[rng.integers(3)](_SIZES[rng.integers(len(_SIZES))], rng)
    return behaviour.jpeg(frame, rng.uniform(70, 98)) if rng.random() < 0.5 else frame


def _spots(size: tuple[int, int], rng: Generator) -> Pixels:
    field = np.zeros(size)
    field[*rng.integers(20, np.subtract(size, 20), (rng.choice([1, 3, 8, 30]), 2)).T] = 1
    field = gaussian_filter(field, rng.choice([1.5, 3, 8]))
    field = rng.uniform(50, 220) * field / field.max() + rng.normal(8, rng.uniform(0, 5), size)
    return as_pixels(field[..., None] * ((1, 1, 1), *np.eye(3))[rng.integers(4)])


def _lines(size: tuple[int, int], rng: Generator) -> Pixels:
    paper, ink = (
        ("white", "black"),
        ("#f0f0f0", "#969696"),
        ("#c8c8c8", "#1e1ec8"),
        ("#c83c3c", "#288c46"),  # as bright as each other
    )[rng.integers(4)]
    page, font = (
        Image.new("RGB", size[::-1], paper),
        ImageFont.load_default(int(rng.integers(10, 25))),
    )
    ImageDraw.Draw(page).text((30, 40), "A line of a letter\n" * rng.integers(1, 4), ink, font)
    return behaviour.noise(np.asarray(page), rng.uniform(0, 5))


def _product(size: tuple[int, int], rng: Generator) -> Pixels:
    image, radius = Image.new("RGB", size[::-1], "white"), rng.uniform(0.08, 0.3)
    box = np.outer((0.5 - radius, 0.5 + radius), image.size).ravel().tolist()
    colour = ("#e6e6e6", "#c81e1e", "#ffffa0", "#141414")[rng.integers(4)]
    draw = ImageDraw.Draw(image)
    (draw.ellipse if rng.random() < 0.5 else draw.rectangle)(box, colour)
    return np.asarray(image)
