"""Undamaged pictures of each kind, at a wanted size, with the rating that they start from."""

import functools
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_training.damage import BLUR_LABELS, LABELS, TONE_LABELS, camera
from iqa_training.damage.compression import resave
from iqa_training.damage.ranges import to_pixels
from iqa_training.default import drawn
from iqa_training.default.softness import softest_part
from iqa_training.default.sources import Sources, load, load_cached, well_exposed_twin

# Model-labelled: about what people give BIQ2021's faultless photos.
_CLEAN_RATING = 0.80
_CRISP_RATING = _FULL_SIZE_RATING = 0.78
_MICROSCOPY_RATING = 0.74
_CLOSE_UP_RATING = 0.66
_INDOOR_RATING = 0.55
_EMPTY_RATING = 0.08
_CRISP_SHARE = 0.18
_PLAINLY_SOFT = 0.7
_FILTERS = (Image.Resampling.LANCZOS, Image.Resampling.LANCZOS, Image.Resampling.BICUBIC)
_ROUGH_FILTERS = (cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_AREA)
_ALL_DAMAGE = LABELS[1:]
_ALL_BUT_TONE = tuple(label for label in _ALL_DAMAGE if label not in TONE_LABELS)

Size = tuple[int, int]
"""Height, width."""


class Rater(IntEnum):
    """Whose rating a scene has. People's pictures may have faults that nobody has named."""

    MODEL = 0
    BIQ2021 = 1
    LIVE_CHALLENGE = 2


@dataclass(frozen=True)
class Scene:
    pixels: Pixels
    rating: float
    rater: Rater = Rater.MODEL
    damage_labels: tuple[str, ...] = _ALL_DAMAGE


def rated_photo(path: Path, rating: float, rater: Rater = Rater.BIQ2021) -> Scene:
    pixels = load(path)
    return Scene(pixels, rating, rater, _labels_for_photo(pixels))


def clean_photo(sources: Sources, size: Size, rng: Generator) -> Scene:
    if rng.random() < _CRISP_SHARE:
        return crisp_photo(sources, size, rng)
    # Shrinking wipes out a JPEG's traces, which makes thousands of well-rated photos usable.
    draw = rng.random()
    if draw < 0.55 and max(size) <= 400:
        path, _ = sources.well_rated[rng.integers(len(sources.well_rated))]
        pixels = _cut(load(path), size, 0.45, 0.75, rng)
    elif draw > 0.85:
        photo = _pick(sources.large_jpegs, size, rng)
        pixels = max((_cut(photo, size, 0.25, 0.6, rng) for _ in range(2)), key=_strongest_edges)
    else:
        pixels = _cut(_pick(sources.lossless, size, rng), size, 0.5, 1.6, rng)
    pixels = _vary_look(pixels, rng)
    return Scene(pixels, _CLEAN_RATING, damage_labels=_labels_for_photo(pixels))


def crisp_photo(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Shrunk roughly and sharpened, as for the web. Leaves and gravel then look much like noise."""

    def shrunk() -> Pixels:
        if max(size) <= 380 and rng.random() < 0.7:
            photo = load(sources.well_rated[rng.integers(len(sources.well_rated))].path)
        else:
            photo = _pick(sources.large_jpegs + sources.lossless, (2 * size[0], 2 * size[1]), rng)
        factor = min(rng.uniform(1.2, 2.5), *np.divide(photo.shape[:2], size))
        larger = _cut(photo, (round(factor * size[0]), round(factor * size[1])), 0.4, 1, rng)
        method = _ROUGH_FILTERS[rng.integers(len(_ROUGH_FILTERS))]
        return np.asarray(cv2.resize(larger, size[::-1], interpolation=method), np.uint8)

    values = max((shrunk() for _ in range(3)), key=_usual_edges).astype(np.float32)
    values = camera.sharpened(values, rng.uniform(0.2, 1.6), 0.7)
    pixels = grey(to_pixels(values)) if rng.random() < 0.1 else to_pixels(values)
    if rng.random() < 0.5:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(85, 98)))
    return Scene(pixels, _CRISP_RATING, damage_labels=_labels_for_photo(pixels))


def real_photo(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Part of a well-rated photo as it is stored, with its camera's and its codec's traces."""
    scene = rated_photo(*sources.well_rated[rng.integers(len(sources.well_rated))])
    return replace(scene, pixels=_cut(scene.pixels, _fit(size, scene.pixels), 1, 1, rng))


def large_photo(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Like a camera's full-size file: softer than its pixel count, with faint grain."""
    if rng.random() < 0.5:
        scene = rated_photo(*sources.rated[rng.integers(len(sources.rated))])
        pixels = resize(scene.pixels, size, rng)
    else:
        original = _pick(sources.large_jpegs + sources.lossless, (1000, 1000), rng)
        pixels = _cut(original, size, 1, 2.2, rng)
        scene = Scene(pixels, _CLEAN_RATING)
    grain = rng.standard_normal(pixels.shape[:2], np.float32) * rng.uniform(0, 4)
    pixels = to_pixels(pixels + cv2.GaussianBlur(grain, (0, 0), rng.uniform(0.4, 1))[..., None])
    if rng.random() < 0.6:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(80, 98)))
    return Scene(pixels, scene.rating, scene.rater, _labels_for_photo(pixels))


def full_size_photo(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A good photo as a sensor gives it: soft and a little noisy at 100%, and crisp when shrunk."""
    original = _pick(sources.large_jpegs + sources.lossless, (1200, 1200), rng)
    pixels = _cut(original, size, 1, 2.2, rng)
    pixels = to_pixels(rng.uniform(0.75, 1) * cv2.GaussianBlur(pixels, (0, 0), rng.uniform(0.3, 1)))
    if rng.random() < 0.6:
        pixels = camera.leftover_noise(pixels, rng.uniform(0.8, 3), rng)
    pixels = resave(pixels, "JPEG", quality=int(rng.integers(78, 98)))
    return Scene(pixels, _FULL_SIZE_RATING, damage_labels=BLUR_LABELS)


def micrograph(sources: Sources, size: Size, rng: Generator) -> Scene:
    if rng.random() < 0.35:
        pixels = drawn.fluorescence(*size, rng)
    else:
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
        if rng.random() < 0.3:
            pixels = pixels[..., rng.permutation(3)]
    return Scene(pixels, _MICROSCOPY_RATING, damage_labels=("blur", "blur", *_ALL_BUT_TONE[:4]))


def bright_field(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A stained specimen on an unevenly lit slide. Real ones are few, so fluorescence, inverted,
    stands in for more."""
    scene = micrograph(sources, size, rng)
    pixels = _cut(scene.pixels, _fit(size, scene.pixels), 1, 1.4, rng)
    density = (grey(pixels) if rng.random() < 0.6 else pixels).astype(np.float32) / 255
    if density.mean() > 0.4:
        density = 1 - density
    elif rng.random() < 0.5:
        density *= rng.uniform(0.4, 1, 3).astype(np.float32)
    height, width = density.shape[:2]
    debris = cv2.GaussianBlur(rng.standard_normal((height, width)), (0, 0), rng.uniform(0.8, 2.5))
    density += (debris * np.abs(debris) / debris.var() * rng.uniform(0, 0.015))[..., None]
    lamp = cv2.resize(rng.uniform(0.75, 1, (3, 3)), (width, height), interpolation=cv2.INTER_CUBIC)
    light = rng.uniform(170, 260) * lamp[..., None] ** rng.random()
    contrast = rng.uniform(0.5, 1.6) / (np.percentile(density, 99.5) + 0.1)
    return replace(scene, pixels=to_pixels(light * np.exp(-contrast * density)))


def screenshot(sources: Sources, size: Size, rng: Generator) -> Scene:
    pixels = drawn.screen(*size, _pick(sources.lossless, (0, 0), rng), rng)
    return Scene(pixels, _CLEAN_RATING, damage_labels=_ALL_BUT_TONE)


def sparse(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Little to see, but no fault: a few lines on a page, or a few spots in a dark field."""
    if rng.random() < 0.5:
        return Scene(drawn.page(*size, rng), _CLEAN_RATING, damage_labels=_ALL_BUT_TONE[:4])
    return Scene(drawn.spots(*size, rng), _MICROSCOPY_RATING, damage_labels=("blur", "noise"))


def empty(sources: Sources, size: Size, rng: Generator) -> Scene:
    return Scene(drawn.wall(*size, rng), _EMPTY_RATING)


def close_up(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A large photo at 100% or more, which is soft enough for noise to pass as detail."""
    photo = _pick(sources.large_jpegs + sources.lossless, size, rng)
    pixels = max((_cut(photo, size, 1, 2.2, rng) for _ in range(4)), key=_strongest_edges)
    light = rng.choice([1, rng.uniform(0.55, 1)])  # high ISO is mostly used indoors
    return Scene(to_pixels(light * _vary_look(pixels, rng)), _CLOSE_UP_RATING)


def plain_close_up(sources: Sources, size: Size, rng: Generator) -> Scene:
    """A few edges between smooth surfaces, where noise would be all the fine detail there is."""
    if rng.random() < 0.5:
        path, rating = sources.rated[rng.integers(len(sources.rated))]
        photo = load(path)
    else:
        photo, rating = _pick(sources.large_jpegs + sources.lossless, size, rng), _CLEAN_RATING
    parts = sorted((_cut(photo, size, 1, 2.5, rng) for _ in range(3)), key=_usual_edges)
    smooth = cv2.bilateralFilter(max(parts[:2], key=_strongest_edges), 7, rng.uniform(8, 30), 3)
    return Scene(to_pixels(rng.uniform(0.6, 1) * smooth), rating * _CLOSE_UP_RATING / _CLEAN_RATING)


def indoor_close_up(sources: Sources, size: Size, rng: Generator) -> Scene:
    """Everyday things in a room, enlarged until their own grain is gone."""
    room = load(well_exposed_twin(sources.dim[rng.integers(len(sources.dim))]))
    room = np.asarray(cv2.bilateralFilter(room, 5, 14, 2), np.uint8)
    pixels = max((_cut(room, size, 1.3, 3, rng) for _ in range(2)), key=_strongest_edges)
    return Scene(pixels, _INDOOR_RATING)


def soft_background(sources: Sources, rng: Generator) -> Scene:
    """What a real lens left out of focus in a good photo, cut away from its subject."""
    parts = []
    for _ in range(12):
        if rng.random() < 0.75:
            photo, side = real_photo(sources, (512, 512), rng).pixels, rng.integers(4, 9)
        else:
            photo = _cut(_pick(sources.large_jpegs, (800, 800), rng), (800, 800), 0.35, 1, rng)
            side = rng.integers(6, 16)
        parts.append(softest_part(photo, int(side)))
        if parts[-1][1] > _PLAINLY_SOFT:
            break
    return Scene(max(parts, key=lambda part: part[1])[0], _CLEAN_RATING)


def backlit(sources: Sources, rng: Generator) -> Scene:
    """Of a few well-rated photos, the one most likely to have a sky or a window at its top."""

    def brighter_above(scene: Scene) -> float:
        top, _, bottom = np.array_split(scene.pixels[::8, ::8].max(2), 3)
        return float(top.mean() - bottom.mean() - top.std() + bottom.std())

    return max((real_photo(sources, (512, 512), rng) for _ in range(5)), key=brighter_above)


def resize(pixels: Pixels, size: Size, rng: Generator) -> Pixels:
    method = _FILTERS[rng.integers(len(_FILTERS))]
    return np.asarray(Image.fromarray(pixels).resize(size[::-1], method))


def grey(pixels: Pixels) -> Pixels:
    return np.asarray(Image.fromarray(pixels).convert("L").convert("RGB"))


def sharpest_detail(scene: Scene) -> float:
    return _strongest_edges(scene.pixels)


def _labels_for_photo(pixels: Pixels) -> tuple[str, ...]:
    # Brightening a dark photo can improve it, so only mid-toned ones get tone damage.
    return _ALL_DAMAGE if 65 < pixels[::8, ::8].mean() < 185 else _ALL_BUT_TONE


def _edges(pixels: Pixels, quantile: float) -> float:
    return float(np.quantile(np.abs(cv2.Laplacian(pixels[::2, ::2, 1], cv2.CV_16S)), quantile))


_usual_edges = functools.partial(_edges, quantile=0.5)
_strongest_edges = functools.partial(_edges, quantile=0.98)


def _pick(paths: list[Path], at_least: Size, rng: Generator) -> Pixels:
    for _ in range(200):
        pixels = load_cached(paths[rng.integers(len(paths))])
        if _fit(at_least, pixels) == at_least:
            break
    return pixels


def _fit(size: Size, pixels: Pixels) -> Size:
    return min(size[0], pixels.shape[0]), min(size[1], pixels.shape[1])


def _cut(pixels: Pixels, size: Size, least: float, most: float, rng: Generator) -> Pixels:
    """A random part at a random zoom. A range that starts under 1 never enlarges by choice."""
    zoom = rng.uniform(least, most)
    zoom = min(zoom, 1) if least < 1 else zoom
    zoom = max(zoom, size[0] / pixels.shape[0], size[1] / pixels.shape[1])
    height, width = _fit((round(size[0] / zoom), round(size[1] / zoom)), pixels)
    top, left = rng.integers([pixels.shape[0] - height + 1, pixels.shape[1] - width + 1])
    return resize(pixels[top : top + height, left : left + width], size, rng)


def _vary_look(pixels: Pixels, rng: Generator) -> Pixels:
    """Differences between faultless photos: sharpening, film grain, tone curve, grey."""
    values = pixels.astype(np.float32)
    if rng.random() < 0.15:
        values = camera.sharpened(values, rng.uniform(0.2, 0.7))
    if rng.random() < 0.3:
        values += rng.standard_normal((*pixels.shape[:2], 1), np.float32) * rng.uniform(0.5, 2)
    curve = to_pixels(255 * (np.arange(256) / 255) ** rng.uniform(0.85, 1.15))
    pixels = curve[to_pixels(values)][:, :: rng.choice([1, -1])]
    return grey(pixels) if rng.random() < 0.1 else np.ascontiguousarray(pixels)
