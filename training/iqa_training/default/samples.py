"""A scene with damage added, and what the damage cost in each cell. These are model labels."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_training.damage import LABELS, Damage, blur
from iqa_training.damage.compression import resave
from iqa_training.damage.haarpsi import haarpsi, pool, similarity_maps
from iqa_training.damage.ranges import to_pixels
from iqa_training.default.scenes import Scene, grey, resize

CELL = 32
SOFT_BACKDROP_SIMILARITY = 0.94
_VIEWING_SIDE = 800
_UNSEEN, _PLAIN = 0.975, 0.91  # similarities between which damage goes from unseen to plain
_LOCAL_SHARE = 0.3  # of a cell's label; the rest is its region's, so that a map follows the damage
_JOINED_SEVERITY_COST = 0.15  # keeps heavy steps apart, where similarity levels off
_USUAL_SECOND = {"blur": ("jpeg", "noise"), "motion_blur": ("jpeg", "noise"), "noise": ("jpeg",)}


@dataclass(frozen=True)
class Sample:
    pixels: Pixels
    similarity: float
    severity: float
    cell_similarity: Array
    """Rows x columns."""
    cell_labels: Array
    """Rows x columns x labels, summing to 1."""
    original: Pixels | None = None
    """For a step of a ladder: the undamaged picture, trimmed alike."""


def undamaged(pixels: Pixels) -> Sample:
    grid = _grid(pixels)
    return Sample(pixels, 1, 0, np.ones(grid), np.tile(_label_shares({}), (*grid, 1)))


def harmless_change(scene: Scene, rng: Generator) -> Sample:
    """Flipped, trimmed, resized a little or saved again: nothing that should move the score."""
    top, left, bottom, right = rng.integers(0, 8, 4)
    pixels = scene.pixels[top : -bottom - 1, left : -right - 1][:, :: rng.choice([-1, -1, -1, 1])]
    if rng.random() < 0.35:
        height, width = (pixels.shape[:2] * rng.uniform(0.78, 1.2, 2)).astype(int)
        pixels = resize(pixels, (height, width), rng)
    if rng.random() < 0.12:
        pixels = grey(pixels)
    if rng.random() < 0.4:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(88, 99)))
    return undamaged(np.ascontiguousarray(pixels))


def ladder(scene: Scene, steps: int, rng: Generator) -> list[Sample]:
    """One kind of damage at rising severities, at times followed by a second kind."""
    first = Damage.draw(rng, scene.damage_labels)
    rest = []
    if rng.random() < (0.33 if first.label in _USUAL_SECOND else 0.08):
        usual = _USUAL_SECOND.get(first.label) if rng.random() < 0.8 else None
        others = tuple(label for label in scene.damage_labels if label != first.label)
        rest = [(Damage.draw(rng, usual or others), rng.uniform(0.1, 0.65))]
    seed = int(rng.integers(2**31))
    severities = (np.arange(steps) + rng.random(steps)) / steps
    return [
        _damage_all(scene.pixels, [(first, float(s**1.15)), *rest], np.random.default_rng(seed))
        for s in severities
    ]


def resaved(scene: Scene, rng: Generator) -> Sample:
    """A lossless picture as a good JPEG, whose traces must not count for or against it."""
    return undamaged(resave(scene.pixels, "JPEG", quality=int(rng.integers(88, 98))))


def focus_series(scene: Scene, steps: int, rng: Generator) -> list[Sample]:
    """Blur in small steps, as between the planes of a stack."""
    damage = Damage("blur", (blur.disc, blur.gaussian)[rng.integers(2)], int(rng.integers(2**31)))
    step, seed = rng.uniform(0.05, 0.12), int(rng.integers(2**31))
    first = rng.choice([0, rng.uniform(0, 1 - steps * step)])
    return [
        _damage_all(scene.pixels, [(damage, float(first + n * step))], np.random.default_rng(seed))
        for n in range(1, steps + 1)
    ]


def partly_damaged(scene: Scene, rng: Generator) -> Sample:
    """Strips of differing damage, or one damaged patch."""
    regions = _draw_regions(scene.pixels.shape[:2], rng)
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
    return _label_regions(scene.pixels, pixels, regions, labels)


def joined_ladder(scene: Scene, rng: Generator) -> Sample:
    """A ladder's steps side by side. Each region is labelled as its whole step is, so that equal
    damage gets an equal label whatever lies under it."""
    steps = ladder(scene, 3, rng)
    assert steps[0].original is not None
    steps.append(undamaged(steps[0].original))
    pixels = steps[-1].pixels.copy()
    regions = _draw_strips(pixels.shape[:2], rng.choice([3, 4, 4]), rng)
    similarities, labels = np.zeros(_grid(pixels)), np.zeros_like(steps[0].cell_labels)
    for region, number in enumerate(rng.permutation(len(steps))):
        step = steps[number]
        np.copyto(pixels, step.pixels, where=regions[..., None] == region)
        cover = _to_cells((regions == region).astype(np.float32), pixels)
        similarities += cover * step.similarity * (1 - _JOINED_SEVERITY_COST * step.severity)
        labels += cover[..., None] * step.cell_labels
    return Sample(pixels, float(similarities.mean()), 0, similarities, labels)


def with_backdrop(scene: Scene, rng: Generator) -> Sample:
    """A sharp subject before a soft or plain background, or under a clear sky: no fault."""
    height, width = scene.pixels.shape[:2]
    subject = np.zeros((height, width), np.uint8)
    plain = rng.random() < 0.5
    if plain and rng.random() < 0.5:
        subject[int(height * rng.uniform(0.3, 0.7)) :] = 1
    else:
        centre, axes = rng.uniform(0.42, 0.58, 2), rng.uniform(0.45, 0.8, 2)
        ellipse = (tuple(centre * (width, height)), tuple(axes * (width, height)), 0.0)
        cv2.ellipse(subject, ellipse, (1,), -1)
    values = scene.pixels.astype(np.float32)
    if plain:
        colour = rng.choice([rng.uniform(0, 255, 3), np.full(3, rng.choice([0, 128, 245, 255]))])
        backdrop = colour + np.linspace(0, rng.choice([0, 30]), height)[:, None, None]
    else:
        backdrop = cv2.GaussianBlur(values, (0, 0), rng.uniform(3, 10))
    opacity = cv2.GaussianBlur(subject.astype(np.float32), (0, 0), rng.uniform(0.5, 4))[..., None]
    pixels = to_pixels(opacity * values + (1 - opacity) * backdrop)
    if plain:
        return undamaged(pixels)
    # The map still shows where the picture is soft; the cell weights have to discount it.
    soft = _label_regions(scene.pixels, pixels, subject, ["blur", "none"])
    return Sample(pixels, SOFT_BACKDROP_SIMILARITY, 0, soft.cell_similarity, soft.cell_labels)


def _damage_all(clean: Pixels, chain: list[tuple[Damage, float]], rng: Generator) -> Sample:
    def apply(steps: list[tuple[Damage, float]]) -> Pixels:
        pixels = clean
        for damage, severity in steps:
            pixels = damage(pixels, severity)
        return grey(pixels) if is_grey else pixels

    is_grey = bool((clean[::8, ::8, 0] == clean[::8, ::8, 2]).all()) and rng.random() < 0.7
    pixels = apply(chain)
    alone = {
        damage.label: haarpsi(apply(chain[:index] + chain[index + 1 :]), pixels)
        for index, (damage, _) in enumerate(chain if len(chain) > 1 else [])
    }
    # A camera adds faint grain after its lens has blurred, and then saves a JPEG.
    if "blur" in chain[-1][0].label and rng.random() < 0.4:
        grain = rng.standard_normal((*pixels.shape[:2], 1), np.float32) * rng.uniform(0.4, 2.2)
        pixels = to_pixels(pixels + grain)
    if rng.random() < 0.2:
        pixels = resave(pixels, "JPEG", quality=int(rng.integers(75, 98)))
    # Cropping moves a codec's blocks off the network's grid.
    top, left = rng.integers(0, 8, 2) * (rng.random() < 0.6)
    clean, pixels = clean[top:, left:], np.ascontiguousarray(pixels[top:, left:])

    weighted, weights = _cell_sums(clean, pixels)
    similarity = float(pool(weighted.sum(), weights.sum()))
    shares = _label_shares(alone or {chain[0][0].label: similarity})
    cells = _LOCAL_SHARE * pool(weighted, weights) + (1 - _LOCAL_SHARE) * similarity
    severity = max(severity for _, severity in chain)
    return Sample(pixels, similarity, severity, cells, np.tile(shares, (*cells.shape, 1)), clean)


def _label_regions(clean: Pixels, pixels: Pixels, regions: Array, labels: list[str]) -> Sample:
    weighted, weights = _cell_sums(clean, pixels)
    cells = _LOCAL_SHARE * pool(weighted, weights)
    cell_labels = np.zeros((*cells.shape, len(LABELS)))
    for region, label in enumerate(labels):
        cover = _to_cells((regions == region).astype(np.float32), pixels)
        if cover.any():
            inner = cover**4
            similarity = float(pool((weighted * inner).sum(), (weights * inner).sum()))
            cells += (1 - _LOCAL_SHARE) * cover * (1 if label == "none" else similarity)
            cell_labels += cover[..., None] * _label_shares({label: similarity})
    return Sample(pixels, float(pool(weighted.sum(), weights.sum())), 0, cells, cell_labels)


def _label_shares(similarities: dict[str, float]) -> Array:
    shares = np.zeros(len(LABELS))
    for label, similarity in similarities.items():
        shares[LABELS.index(label)] = np.clip((_UNSEEN - similarity) / (_UNSEEN - _PLAIN), 0, 1)
    shares[0] = 1 - shares[1:].max()
    return shares / float(shares.sum())


def _draw_strips(shape: tuple[int, ...], count: int, rng: Generator) -> Array:
    """Upright, level or slanted."""
    y, x = np.mgrid[: shape[0], : shape[1]]
    angle = rng.choice([0, 0, np.pi / 2, rng.uniform(0, np.pi)])
    along = x * np.cos(angle) + y * np.sin(angle)
    return np.asarray((along - along.min()) * count / (np.ptp(along) + 1), np.uint8)


def _draw_regions(shape: tuple[int, ...], rng: Generator) -> Array:
    height, width = shape
    y, x = np.mgrid[:height, :width]
    if rng.random() < 0.55:
        along = x / width if rng.random() < 0.7 else y / height
        return np.asarray(along * rng.integers(2, 5 if min(shape) > 256 else 3), np.uint8)
    centre, reach = rng.uniform(0.15, 0.85, 2), rng.uniform(0.12, 0.45, 2)
    across, down = (
        np.abs(x / width - centre[0]) / reach[0],
        np.abs(y / height - centre[1]) / reach[1],
    )
    distance = np.maximum(across, down) if rng.random() < 0.6 else np.hypot(across, down)
    return np.asarray(distance < 1, np.uint8)


def _cell_sums(clean: Pixels, pixels: Pixels) -> tuple[Array, Array]:
    # A large photo is mostly seen reduced, though not so far that pixel-level damage is free.
    shrink = max(1, np.sqrt(pixels.shape[0] * pixels.shape[1]) / _VIEWING_SIDE) ** 0.7
    weighted, weights = similarity_maps(clean, pixels, shrink)
    return _to_cells(weighted, pixels), _to_cells(weights, pixels)


def _to_cells(values: Array, pixels: Pixels) -> Array:
    """Cell means of a map that spans `pixels`, whose last cells may overhang."""
    rows, columns = _grid(pixels)
    extra = [
        (0, round(have * (cells * CELL / size - 1)))
        for have, cells, size in zip(values.shape, (rows, columns), pixels.shape, strict=False)
    ]
    padded = np.pad(values, extra, "symmetric")
    return np.asarray(cv2.resize(padded, (columns, rows), interpolation=cv2.INTER_AREA), float)


def _grid(pixels: Pixels) -> tuple[int, int]:
    return -(-pixels.shape[0] // CELL), -(-pixels.shape[1] // CELL)
