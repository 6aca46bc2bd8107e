"""Pictures whose parts differ: a damaged patch, a soft background, a shifted focus, a cut-out."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.preprocess import grid_shape
from iqa_training.damage import Damage, blur, camera
from iqa_training.damage.compression import resave
from iqa_training.damage.ranges import to_pixels
from iqa_training.default.samples import CELL, Sample, label_regions, undamaged
from iqa_training.default.scenes import Scene


def defocus(rng: Generator) -> Damage:
    """The blur of a lens."""
    return Damage("blur", (blur.disc, blur.gaussian)[rng.integers(2)], int(rng.integers(2**31)))


def partly_damaged(scene: Scene, rng: Generator) -> Sample:
    """Strips of differing damage, or one damaged patch."""
    shape = scene.pixels.shape[:2]
    regions = _draw_strips(shape, rng) if rng.random() < 0.4 else _draw_patch(shape, rng)
    count = int(regions.max()) + 1
    damage = Damage.draw(rng, scene.damage_labels)
    severities = rng.permutation([0, *np.linspace(0, 1, count)[1:] * rng.uniform(0.35, 0.95)])
    pixels, labels = scene.pixels.copy(), []
    for region, severity in enumerate(severities):
        if rng.random() < 0.15:
            damage = Damage.draw(rng, scene.damage_labels)
        if severity:
            np.copyto(pixels, damage(scene.pixels, severity), where=regions[..., None] == region)
        labels.append(damage.label if severity else "none")
    return label_regions(scene.pixels, pixels, regions, labels)


def smudged(scene: Scene, label: str, rng: Generator) -> Sample:
    """One plain fault in a corner or a patch of a good picture."""
    inside = _draw_patch(scene.pixels.shape[:2], rng)
    damaged = Damage.draw(rng, (label,))(scene.pixels, rng.uniform(0.3, 0.8))
    pixels = _blend(damaged, scene.pixels, inside, rng.choice([0.3, 0.3, rng.uniform(1, 10)]))
    if rng.random() < 0.4:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(80, 98)))
    return label_regions(scene.pixels, pixels, inside, ["none", label])


def spotted(scene: Scene, rng: Generator) -> Sample:
    """A few small spots of noise, which could pass for the blocks that a bit error spoils."""
    inside = np.zeros(scene.pixels.shape[:2], np.uint8)
    for _ in range(rng.integers(1, 5)):
        height, width = rng.integers(2 * CELL, 4 * CELL, 2)
        top, left = rng.integers(np.subtract(inside.shape, (height, width)).clip(1))
        inside[top : top + height, left : left + width] = 1
    noisy = Damage.draw(rng, ("noise",))(scene.pixels, rng.uniform(0.4, 0.85))
    pixels = _blend(noisy, scene.pixels, inside, 0.3)
    return label_regions(scene.pixels, pixels, inside, ["none", "noise"])


def with_backdrop(scene: Scene, rng: Generator) -> Sample:
    """A sharp subject before a soft background. The map is to show it, but it is no fault."""
    subject = _draw_subject(scene.pixels.shape[:2], rng.uniform(0.45, 0.8), rng)
    soft = defocus(rng)(scene.pixels, rng.uniform(0.4, 0.85))
    pixels = _blend(scene.pixels, soft, subject, rng.uniform(0.5, 4))
    pixels = camera.finish(pixels, rng) if rng.random() < 0.6 else pixels
    seen = label_regions(scene.pixels, pixels, subject, ["blur", "none"])
    return replace(undamaged(pixels), cell_similarity=seen.cell_similarity)


def under_sky(scene: Scene, rng: Generator) -> Sample:
    """The top of the picture replaced by a smooth gradient, which is no fault."""
    height, width = scene.pixels.shape[:2]
    horizon = height * rng.uniform(0.3, 0.7) + np.cumsum(rng.normal(0, rng.random(), width))
    ground = (np.arange(height)[:, None] > horizon).astype(np.uint8)
    sky = (
        np.sort(rng.uniform(90, 230, 3)) + np.linspace(0, rng.uniform(0, 40), height)[:, None, None]
    )
    return undamaged(_blend(scene.pixels, sky, ground, rng.uniform(0.5, 2)))


def refocused(scene: Scene, rng: Generator) -> list[Sample]:
    """Two shots of one scene, focused near and far: each is sharp where the other is not."""
    shape, seed = scene.pixels.shape[:2], int(rng.integers(2**31))
    depth = cv2.resize(
        rng.random((rng.integers(2, 5),) * 2), shape[::-1], interpolation=cv2.INTER_CUBIC
    )
    near = (depth > np.quantile(depth[::8, ::8], rng.uniform(0.25, 0.75))).astype(np.uint8)
    shots = []
    for sharp in (near, 1 - near):
        pixels = _blend(scene.pixels, defocus(rng)(scene.pixels, rng.uniform(0.12, 0.6)), sharp, 2)
        if seed % 3:
            pixels = camera.finish(pixels, np.random.default_rng(seed))
        shots.append(label_regions(scene.pixels, pixels, sharp, ["blur", "none"]))
    return shots


def cut_out(sample: Sample, seed: int) -> Sample:
    """The sample's middle on a canvas, labelled as the sample is. One seed gives one layout."""
    rng = np.random.default_rng(seed)
    subject = _draw_subject(sample.pixels.shape[:2], rng.uniform(0.6, 1), rng)
    colours = [np.full(3, 255), np.full(3, rng.choice([0, 128, 240, 250])), rng.uniform(0, 255, 3)]
    margin = int(rng.integers(8, 120))
    pixels = np.pad(sample.pixels, ((margin,) * 2, (margin,) * 2, (0, 0)))
    canvas = np.zeros(pixels.shape, np.float32) + colours[rng.integers(3)].astype(np.float32)
    if rng.random() < 0.25:  # a studio's paper, which is not plain enough to be trimmed
        canvas -= np.linspace(0, rng.uniform(0, 25), len(canvas), dtype=np.float32)[:, None, None]
        canvas += rng.uniform(0, 2) * rng.standard_normal((*canvas.shape[:2], 1), np.float32)
    pixels = _blend(pixels, canvas, np.pad(subject, margin), rng.choice([0.3, rng.uniform(0.4, 1)]))
    if rng.random() < 0.6:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(85, 98)))
    grid = grid_shape(pixels.shape[0], pixels.shape[1], CELL)
    labels = np.tile(sample.cell_labels[0, 0], (*grid, 1))
    return Sample(
        pixels, sample.similarity, sample.severity, np.full(grid, sample.similarity), labels
    )


def _blend(front: Array, back: Array, mask: Array, feather: float) -> Pixels:
    opacity = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), feather)[..., None]
    return to_pixels(opacity * front + (1 - opacity) * back)


def _draw_subject(shape: tuple[int, ...], size: float, rng: Generator) -> Array:
    """An ellipse, a box or a lumpy shape near the middle, `size` of the picture across."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    roundness = rng.choice([2, 2, 2, 8])
    reach = (np.abs(np.cos(angles)) ** roundness + np.abs(np.sin(angles)) ** roundness) ** (
        -1 / roundness
    )
    for lobes in range(2, 8 if rng.random() < 0.5 else 2):
        reach *= 1 + rng.uniform(0, 0.35) / lobes * np.cos(lobes * angles + rng.uniform(0, 7))
    outline = reach[:, None] * np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(0.85, 1, 2)
    points = (rng.uniform(0.45, 0.55, 2) + size / 2 * outline) * shape[::-1]
    return np.asarray(cv2.fillPoly(np.zeros(shape, np.uint8), [points.astype(np.int32)], (1,)))


def _draw_strips(shape: tuple[int, ...], rng: Generator) -> Array:
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    along = x if rng.random() < 0.7 else y
    return np.asarray(along * rng.integers(2, 5 if min(shape) > 256 else 3), np.uint8)


def _draw_patch(shape: tuple[int, ...], rng: Generator) -> Array:
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    if rng.random() < 0.4:
        centre, reach = rng.integers(2, size=2).astype(float), rng.uniform(0.35, 0.65, 2)
    else:
        centre, reach = rng.uniform(0.15, 0.85, 2), rng.uniform(0.12, 0.35, 2)
    across, down = np.abs(x - centre[0]) / reach[0], np.abs(y - centre[1]) / reach[1]
    distance = np.maximum(across, down) if rng.random() < 0.7 else np.hypot(across, down)
    return np.asarray(distance < 1, np.uint8)
