"""Source images: an undamaged picture of each kind, with the rating that it starts from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Pixels
from iqa_training.damage import camera, masks
from iqa_training.damage.ranges import to_pixels
from iqa_training.default.data import drawn
from iqa_training.default.data.finishes import grey, resize
from iqa_training.default.data.softness import softest_part
from iqa_training.default.data.sources import Rated, Sources, load, load_cached, well_exposed_twin

MODEL_LABELLED = -1
_ROUGH_FILTERS = (cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_AREA)

Size = tuple[int, int]
"""Height, width."""


@dataclass(frozen=True)
class Scene:
    pixels: Pixels
    rating: float = np.nan
    """People's, from 0 to 1. Without one, the recipe gives the source a rating."""
    rated_set: int = MODEL_LABELLED
    is_photo: bool = True
    """Whether its tones can show a wrong exposure."""
    fault: str = "none"
    """A real fault that it is known to have."""
    source: str = "any_rated"


def of_rated(photo: Rated) -> Scene:
    return Scene(load(photo.path), photo.rating, photo.rated_set)


def any_rated(sources: Sources, size: Size, rng: Generator) -> Scene:
    photos = sources.phone if rng.random() < 0.15 else sources.rated
    return of_rated(photos[rng.integers(len(photos))])


def well_rated(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Part of a good photo as it is stored, with its camera's and its codec's traces."""
    scene = of_rated(sources.well_rated[rng.integers(len(sources.well_rated))])
    parts = (_cut(scene.pixels, _fit(size, scene.pixels), 1, 1, rng) for _ in range(2))
    return replace(scene, pixels=max(parts, key=_edges))


def clean(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A faultless photo, with the differences in sharpening, grain and tone that such have."""
    # Shrinking wipes out a JPEG's traces, which makes thousands of well-rated photos usable.
    draw = rng.random()
    if draw < 0.6 and max(size) <= 420:
        photo, zooms = well_rated(sources, (512, 512), rng).pixels, (0.45, 0.75)
    elif draw > 0.85:
        photo, zooms = _pick(sources.large_jpegs, size, rng), (0.25, 0.6)
    else:
        photo, zooms = _pick(sources.lossless, size, rng), (0.5, 1.6)
    values = max((_cut(photo, size, *zooms, rng) for _ in range(2)), key=_edges).astype(np.float32)
    if rng.random() < 0.2:
        values = camera.sharpened(values, rng.uniform(0.2, 0.7))
    if rng.random() < 0.3:
        values += rng.standard_normal((*size, 1), np.float32) * rng.uniform(0.5, 2)
    curve = to_pixels(255 * (np.arange(256) / 255) ** rng.uniform(0.85, 1.15))
    pixels = np.ascontiguousarray(curve[to_pixels(values)][:, :: rng.choice([1, -1])])
    return Scene(grey(pixels) if rng.random() < 0.1 else pixels)


def crisp(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Shrunk roughly and sharpened, as for the web. Leaves and gravel then look much like noise."""
    factor = rng.uniform(1.2, 2)
    larger = round(factor * size[0]), round(factor * size[1])
    photos = (clean(sources, larger, rng).pixels for _ in range(2))
    photo = max(photos, key=lambda pixels: _edges(pixels, 0.5))
    small = cv2.resize(photo, size[::-1], interpolation=int(rng.choice(_ROUGH_FILTERS)))
    return Scene(to_pixels(camera.sharpened(small.astype(np.float32), rng.uniform(0.1, 1.1), 0.7)))


def under_sky(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A clean photo, with one side replaced by a smooth sky or wall."""
    is_wall, (height, width) = rng.random() < 0.3, size
    # A damaged JPEG breaks along a level line, and so may a horizon.
    horizon = height * rng.uniform(0.3, 0.7) + rng.choice([0, 1]) * rng.normal(0, 1, width).cumsum()
    colour = rng.uniform(60, 220, 3) if is_wall else np.sort(rng.uniform(90, 240, 3))
    sky = colour + np.linspace(-1, 1, height)[:, None, None] * rng.uniform(-10, 25)
    opacity = (horizon - np.arange(height)[:, None]).clip(0, 1).astype(np.float32)
    pixels = masks.blend(to_pixels(sky).repeat(width, 1), clean(sources, size, rng).pixels, opacity)
    return Scene(np.ascontiguousarray(np.rot90(pixels, int(rng.integers(4)) * is_wall)))


def full_size(sources: Sources, size: Size, rng: Generator) -> Scene:
    """As a sensor gives it: soft and a little noisy at 100%, and crisp when shrunk."""
    if rng.random() < 0.4:
        scene = any_rated(sources, size, rng)
        pixels = resize(scene.pixels, size, rng)
    else:
        scene = Scene(_pick(sources.large_jpegs + sources.lossless, (1200, 1200), rng))
        part = _cut(scene.pixels, size, 1, 2.2, rng)
        pixels = to_pixels(cv2.GaussianBlur(part, (0, 0), rng.uniform(0.3, 1)))
    grain = rng.standard_normal(size, np.float32) * rng.uniform(0, 5)
    grain = np.asarray(cv2.GaussianBlur(grain, (0, 0), rng.uniform(0.4, 1)))
    return replace(scene, pixels=to_pixels(pixels + grain[..., None]))


def close_up(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A few edges between smooth surfaces at 100% or more, where noise could pass for detail."""
    draw = rng.random()
    if draw < 0.25:
        photo = load(well_exposed_twin(sources.dim[rng.integers(len(sources.dim))]))
    elif draw < 0.5:
        photo = well_rated(sources, (512, 512), rng).pixels
    else:
        photo = _pick(sources.large_jpegs + sources.lossless, size, rng)
    pixels = max((_cut(photo, size, 1, 2.3, rng) for _ in range(3)), key=_edges)
    if draw < 0.75:
        pixels = to_pixels(cv2.bilateralFilter(pixels, 5, rng.uniform(8, 30), 3))
    return Scene(to_pixels(np.float32(rng.uniform(0.65, 1)) * pixels))


def misfocused(sources: Sources, size: Size, rng: Generator) -> Scene:
    """What a real lens left out of focus in a good photo, cut away from its subject."""
    parts = []
    for _ in range(12):
        photo = well_rated(sources, (512, 512), rng).pixels
        parts.append(softest_part(photo, int(rng.integers(4, 9))))
        if parts[-1][1] > 0.7:
            break
    return Scene(max(parts, key=lambda part: part[1])[0], fault="blur")


def low_light(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A real dark frame; or the same brightened to match its twin, which shows its real noise."""
    path = sources.dim[rng.integers(len(sources.dim))]
    dark, bright, shares = load(path), load(well_exposed_twin(path)), np.linspace(0, 100, 33)
    if rng.random() < 0.5:
        return Scene(dark, fault="underexposure")
    curves = (np.percentile(shot[::4, ::4], shares, axis=(0, 1)).T for shot in (dark, bright))
    matched = [np.interp(dark[..., n], *pair) for n, pair in enumerate(zip(*curves, strict=True))]
    return Scene(to_pixels(np.dstack(matched)), fault="noise")


def micrograph(sources: Sources, size: Size, rng: Generator) -> Scene:
    if rng.random() < 0.35:
        return Scene(drawn.fluorescence(*size, rng), is_photo=False)
    wants_bright_field = rng.random() < 0.4  # a sixth of the set, but half of the field
    for _ in range(20):
        pixels = _pick(sources.microscopy, (0, 0), rng)
        if (pixels[::8, ::8].mean() > 100) == wants_bright_field:
            break
    pixels = _cut(pixels, _fit(size, pixels), 0.6, 1.2, rng)
    if rng.random() < 0.65:
        low, high = np.percentile(pixels[::2, ::2], (0.1, 99.9)).astype(np.float32)
        low *= rng.uniform(0.3, 1)
        pixels = to_pixels((pixels - low) * min(5, rng.uniform(170, 255) / (high - low + 1)))
    return Scene(pixels[..., rng.permutation(3)] if rng.random() < 0.3 else pixels, is_photo=False)


def bright_field(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A stained specimen on an unevenly lit slide, from a micrograph taken as its density."""
    pixels = micrograph(sources, size, rng).pixels
    density = (grey(pixels) if rng.random() < 0.6 else pixels).astype(np.float32) / 255
    density = 1 - density if density.mean() > 0.4 else density * rng.uniform(0.4, 1, 3)
    debris = cv2.GaussianBlur(rng.standard_normal(pixels.shape[:2]), (0, 0), rng.uniform(0.8, 2.5))
    density += (debris * np.abs(debris) / debris.var() * rng.uniform(0, 0.015))[..., None]
    height, width = pixels.shape[:2]
    light = rng.uniform(170, 260) * drawn.shading(height, width, rng.uniform(0, 0.25), rng)
    contrast = rng.uniform(0.5, 1.6) / (np.percentile(density, 99.5) + 0.1)
    return Scene(to_pixels(light * np.exp(-contrast * density)), is_photo=False)


def screenshot(sources: Sources, size: Size, rng: Generator) -> Scene:
    return Scene(drawn.screen(*size, _pick(sources.lossless, (0, 0), rng), rng), is_photo=False)


Source = Callable[[Sources, Size, Generator], Scene]
SOURCES: dict[str, Source] = {
    **{make.__name__: make for make in (any_rated, well_rated, clean, crisp, under_sky, full_size)},
    **{make.__name__: make for make in (close_up, misfocused, low_light, micrograph, bright_field)},
    "screenshot": screenshot,
    "drawing": lambda _, size, rng: Scene(drawn.drawing(*size, rng), is_photo=False),
    "page": lambda _, size, rng: Scene(drawn.page(*size, rng), is_photo=False),
    "spots": lambda _, size, rng: Scene(drawn.spots(*size, rng), is_photo=False),
    "wall": lambda _, size, rng: Scene(drawn.wall(*size, rng), fault="low_contrast"),
}


def _edges(pixels: Pixels, quantile: float = 0.98) -> float:
    return float(np.quantile(np.abs(cv2.Laplacian(pixels[::2, ::2, 1], cv2.CV_16S)), quantile))


def _pick(paths: list[Path], min_size: Size, rng: Generator) -> Pixels:
    for _ in range(200):
        pixels = load_cached(paths[rng.integers(len(paths))])
        if _fit(min_size, pixels) == min_size:
            break
    return pixels


def _fit(size: Size, pixels: Pixels) -> Size:
    return min(size[0], pixels.shape[0]), min(size[1], pixels.shape[1])


def _cut(pixels: Pixels, size: Size, min_zoom: float, max_zoom: float, rng: Generator) -> Pixels:
    """A random part at a random zoom. A range that starts under 1 never enlarges by choice."""
    zoom = rng.uniform(min_zoom, max_zoom)
    zoom = max(min(zoom, 1) if min_zoom < 1 else zoom, *np.divide(size, pixels.shape[:2]))
    height, width = _fit((round(size[0] / zoom), round(size[1] / zoom)), pixels)
    top, left = rng.integers([pixels.shape[0] - height + 1, pixels.shape[1] - width + 1])
    return resize(pixels[top : top + height, left : left + width], size, rng)
