"""Changes that are no fault, and must neither move a picture's score nor hide its damage."""

import string
from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from iqa_core.base.arrays import Pixels
from iqa_training.damage import compression, masks
from iqa_training.damage.ranges import between, to_pixels
from iqa_training.default.data import drawn

_FILTERS = (Image.Resampling.LANCZOS, Image.Resampling.LANCZOS, Image.Resampling.BICUBIC)


def harmless_copy(pixels: Pixels, rng: Generator) -> Pixels:
    """Flipped, trimmed, resized a little or saved again. A large picture is shrunk to a screen."""
    top, left, bottom, right = rng.integers(0, 8, 4)
    pixels = pixels[top : -bottom - 1, left : -right - 1][:, :: rng.choice([-1, -1, -1, 1])]
    sides, side = np.array(pixels.shape[:2]), np.sqrt(pixels[..., 0].size)
    if side > 950 or rng.random() < 0.35:
        factors = rng.uniform(480, 900) / side if side > 950 else rng.uniform(0.78, 1.2, 2)
        height, width = (sides * factors).astype(int)
        pixels = resize(pixels, (height, width), rng)
    if rng.random() < 0.12:
        pixels = grey(pixels)
    if rng.random() < 0.4:
        pixels = compression.resave(pixels, "JPEG", quality=int(rng.integers(88, 99)))
    return np.ascontiguousarray(pixels)


def lettering(pixels: Pixels, rng: Generator) -> Pixels:
    """A watermark in rows, level or slanting, or a caption of a line or two."""
    height, width = pixels.shape[:2]
    size = max(10, round(between(0.03, 0.18, rng.random()) * min(height, width)))
    face, side = drawn.font(str(rng.choice(drawn.FONTS)), size), round(np.hypot(height, width))
    letters = string.ascii_uppercase if rng.random() < 0.6 else string.ascii_lowercase + "©.02"
    words = ("".join(rng.choice(list(letters), rng.integers(3, 10))) for _ in range(2))
    text, is_tiled = " ".join(words) + " " * rng.integers(1, 6), rng.random() < 0.6
    left, top = (side - width) // 2, (side - height) // 2
    if is_tiled:
        rows = np.arange(rng.integers(size), side, size * rng.uniform(1.4, 5))
        text *= 1 + side // (size * len(text) // 3)
    else:
        rows = top + rng.uniform(0, height - size, rng.integers(1, 4))
    # The second plane is the text with its outline.
    planes = [Image.new("L", (side, side)) for _ in range(2)]
    stroke = size // 14 if rng.random() < 0.3 else 0
    for row in rows:
        start = rng.uniform(-2 * size, 0) if is_tiled else left + rng.uniform(0, 0.4) * width
        for plane, outline in zip(planes, (0, stroke), strict=True):
            ImageDraw.Draw(plane).text((start, row), text, 255, face, stroke_width=outline)
    angle, opacity = rng.choice([0, 0, rng.uniform(-45, 45)]), min(1, rng.uniform(0.35, 1.5))
    ink = [(255, 255, 255), (0, 0, 0), rng.integers(0, 256, 3)][rng.choice(3, p=(0.65, 0.15, 0.2))]
    for plane, colour in ((planes[1], 255 - np.array(ink)), (planes[0], ink))[stroke == 0 :]:
        turned = np.asarray(plane.rotate(angle, Image.Resampling.BICUBIC), np.float32)
        cover = turned[top : top + height, left : left + width] * np.float32(opacity / 255)
        pixels = masks.blend(np.full_like(pixels, colour), pixels, cover)
    return pixels


def canvas(pixels: Pixels, rng: Generator) -> Pixels:
    """The middle cut out, on a plain colour or on a studio's paper, which is not trimmed off."""
    subject = masks.blob(pixels, rng.uniform(0.6, 0.92), rng.uniform(0.47, 0.53, 2), rng)
    colours = [np.full(3, 255), np.full(3, rng.choice([0, 128, 240, 250])), rng.uniform(0, 255, 3)]
    paper = np.zeros(pixels.shape) + colours[rng.integers(3)]
    if rng.random() < 0.25:
        paper -= np.linspace(0, rng.uniform(0, 25), len(paper))[:, None, None]
        paper += rng.uniform(0, 2) * rng.standard_normal((*subject.shape, 1))
    opacity = cv2.GaussianBlur(subject.astype(np.float32), (0, 0), rng.uniform(0.2, 0.9))
    return masks.blend(pixels, to_pixels(paper), opacity)


def crop(pixels: Pixels, rng: Generator) -> Pixels:
    """A few pixels off, which moves a codec's blocks off the network's grid."""
    top, left = rng.integers(0, 8, 2)
    return np.ascontiguousarray(pixels[top:, left:])


def resave(pixels: Pixels, rng: Generator) -> Pixels:
    if rng.random() < 0.1:
        return compression.resave(pixels, "WEBP", quality=int(rng.integers(85, 98)), method=1)
    return compression.resave(pixels, "JPEG", quality=int(rng.integers(78, 98)))


def resize(pixels: Pixels, size: tuple[int, int], rng: Generator) -> Pixels:
    method = _FILTERS[rng.integers(len(_FILTERS))]
    return np.asarray(Image.fromarray(pixels).resize(size[::-1], method))


def grey(pixels: Pixels) -> Pixels:
    return np.asarray(Image.fromarray(pixels).convert("L").convert("RGB"))


FINISHES: dict[str, Callable[[Pixels, Generator], Pixels]] = {
    finish.__name__: finish for finish in (canvas, lettering, crop, resave)
}
"""In the order in which they are applied."""
