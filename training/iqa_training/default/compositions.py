"""Pictures whose parts differ: a damaged patch, a soft background, a shifted focus, a cut-out."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.preprocess import grid_shape
from iqa_training.damage import Damage, blur, camera
from iqa_training.damage.compression import resave
from iqa_training.damage.ranges import to_pixels
from iqa_training.default.detail import CELL
from iqa_training.default.samples import Sample, blurred, label_regions, undamaged
from iqa_training.default.scenes import Scene

_HARD_EDGE = 0.1  # as a feather, in pixels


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
    return _damaged_inside(scene, inside, label, rng.uniform(0.3, 0.8), rng)


def spotted(scene: Scene, rng: Generator) -> Sample:
    """A few small spots of noise, which could pass for the blocks that a bit error spoils."""
    inside, step = np.zeros(scene.pixels.shape[:2], np.uint8), rng.choice([1, 8, CELL])
    for _ in range(rng.integers(2, 5)):
        size = rng.integers(2 * CELL, 4 * CELL, 2) // step * step
        top, left = rng.integers((inside.shape - size).clip(1)) // step * step
        inside[top : top + size[0], left : left + size[1]] = 1
    return _damaged_inside(scene, inside, "noise", rng.uniform(0.45, 0.9), rng)


def with_backdrop(scene: Scene, rng: Generator) -> Sample:
    """A sharp subject before a soft background. The map is to show it, but it is no fault."""
    detail = np.abs(cv2.Laplacian(scene.pixels[..., 1], cv2.CV_32F))

    def draw() -> Array:
        # Off centre by up to the rule of thirds, and at times standing on the lower edge.
        centre = rng.triangular(0.3, 0.5, 0.7), rng.triangular(0.35, 0.5, 0.8)
        return _draw_subject(detail.shape, size, centre, rng)

    # With nothing sharp left in it, the picture would be a blurred one called faultless.
    size = rng.uniform(0.4, 0.8)
    subject = max((draw() for _ in range(5)), key=lambda inside: detail[inside > 0].mean())
    soft = defocus(rng)(scene.pixels, rng.uniform(0.4, 0.85))
    seen = _sharp_only_in(subject, scene.pixels, soft, rng)
    return replace(undamaged(seen.pixels), cell_similarity=seen.cell_similarity)


def missed_subject(scene: Scene, rng: Generator) -> Sample:
    """The focus fell behind the subject, or on something at the edge. That spoils the picture."""
    shape = scene.pixels.shape[:2]
    if rng.random() < 0.3:
        sharp = 1 - _draw_subject(shape, rng.uniform(0.75, 1.05), rng.uniform(0.45, 0.55, 2), rng)
    else:
        on_an_edge = rng.permutation([float(rng.integers(2)), rng.random()])
        sharp = _draw_subject(shape, rng.uniform(0.15, 0.5), on_an_edge, rng)
    all_soft = blurred(scene, defocus(rng), rng.uniform(0.3, 0.8))
    seen = _sharp_only_in(sharp, scene.pixels, all_soft.pixels, rng)
    return replace(seen, similarity=(seen.similarity + all_soft.similarity) / 2)


def under_sky(scene: Scene, rng: Generator) -> Sample:
    """One side of the picture replaced by a smooth sky or wall, which is no fault."""
    is_wall, step = rng.random() < 0.3, rng.choice([1, 16, CELL])
    turns = int(rng.integers(4)) * is_wall
    photo = np.rot90(scene.pixels, turns)
    height, width = photo.shape[:2]
    # A damaged JPEG breaks along the grid of its blocks, and a level horizon may lie there too.
    roughness = rng.random() * (step == 1)
    level = height * rng.uniform(0.3, 0.7) // step * step
    ground = np.arange(height)[:, None] >= level + np.cumsum(rng.normal(0, roughness, width))
    colour = rng.uniform(60, 220, 3) if is_wall else np.sort(rng.uniform(90, 240, 3))
    sky = colour + np.linspace(-1, 1, height)[:, None, None] * rng.uniform(-10, 25)
    pixels = _blend(photo, sky, ground, rng.choice([_HARD_EDGE, rng.uniform(0.4, 2)]))
    return undamaged(np.ascontiguousarray(np.rot90(pixels, -turns)))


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
    size, centre = rng.uniform(0.6, 1), rng.uniform(0.45, 0.55, 2)
    subject = _draw_subject(sample.pixels.shape[:2], size, centre, rng)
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


def _damaged_inside(
    scene: Scene, inside: Array, label: str, severity: float, rng: Generator
) -> Sample:
    damaged = Damage.draw(rng, (label,))(scene.pixels, severity)
    feather = rng.choice([_HARD_EDGE, 0.3, rng.uniform(1, 10)])
    pixels = _blend(damaged, scene.pixels, inside, feather)
    if rng.random() < 0.4:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(80, 98)))
    return label_regions(scene.pixels, pixels, inside, ["none", label])


def _sharp_only_in(region: Array, sharp: Pixels, soft: Pixels, rng: Generator) -> Sample:
    pixels = _blend(sharp, soft, region, rng.uniform(0.5, 4))
    pixels = camera.finish(pixels, rng) if rng.random() < 0.6 else pixels
    return label_regions(sharp, pixels, region, ["blur", "none"])


def _blend(front: Array, back: Array, mask: Array, feather: float) -> Pixels:
    opacity = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), feather)[..., None]
    return to_pixels(opacity * front + (1 - opacity) * back)


def _draw_subject(shape: tuple[int, ...], size: float, centre: ArrayLike, rng: Generator) -> Array:
    """An ellipse, a box or a lumpy shape. `size` and `centre` (x, y) are shares of the picture."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    roundness = rng.choice([2, 2, 2, 8])
    reach = (np.abs(np.cos(angles)) ** roundness + np.abs(np.sin(angles)) ** roundness) ** (
        -1 / roundness
    )
    for lobes in range(2, 8 if rng.random() < 0.5 else 2):
        reach *= 1 + rng.uniform(0, 0.35) / lobes * np.cos(lobes * angles + rng.uniform(0, 7))
    outline = reach[:, None] * np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(0.85, 1, 2)
    points = np.add(centre, size / 2 * outline) * shape[::-1]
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
