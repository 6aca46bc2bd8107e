"""A scene with damage added, and what the damage cost in each cell. These are model labels."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.preprocess import grid_shape
from iqa_training.damage import LABELS, Damage, camera
from iqa_training.damage.compression import resave
from iqa_training.damage.haarpsi import pool, similarity_maps
from iqa_training.default.detail import CELL
from iqa_training.default.scenes import Scene, grey, resize

_VIEWING_SIDE = 800
_UNSEEN, _PLAIN = 0.975, 0.91  # similarities between which damage goes from unseen to plain
_LOCAL_SHARE = 0.3  # of a cell's label; the rest is its region's, so that a map follows the damage
_UNSEEN_NOISE, _PLAIN_NOISE = 2.5, 5.0  # deviations, in grey levels
_NOISE_COST = 0.024  # of similarity, for each grey level
_SOFTNESS_COST = 0.25  # of similarity, in a cell that is plainly out of focus
_MISFOCUSED_SIMILARITY = 0.6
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
    others = tuple(label for label in scene.damage_labels if label != first.label)
    if others and rng.random() < (0.33 if first.label in _USUAL_SECOND else 0.08):
        usual = _USUAL_SECOND.get(first.label) if rng.random() < 0.8 else None
        rest = [(Damage.draw(rng, usual or others), rng.uniform(0.1, 0.65))]
    severities = (np.arange(steps) + rng.random(steps)) / steps
    seed = int(rng.integers(2**31))  # so that every other random choice is the same in each step
    return [
        _damage_all(scene.pixels, [(first, float(s**1.15)), *rest], np.random.default_rng(seed))
        for s in severities
    ]


def compared(clean: Pixels, pixels: Pixels, label: str, severity: float) -> Sample:
    """A shot that really has the fault `label`, beside its faultless twin."""
    return _all_over(pixels, label, _similarity(clean, pixels), severity)


def with_grain(sample: Sample, deviation: float, seed: int) -> Sample:
    """With sensor noise of `deviation` grey levels, which costs by that alone.

    HaarPSI halves a picture first, and so misses fine noise that is plain to see at 100%.
    """
    pixels = camera.leftover_noise(sample.pixels, deviation, np.random.default_rng(seed))
    kept = 1 - _NOISE_COST * deviation
    seen = float(np.interp(deviation, (_UNSEEN_NOISE, _PLAIN_NOISE), (0, 1)))
    labels = sample.cell_labels.copy()
    labels[..., 0] *= 1 - seen
    labels[..., LABELS.index("noise")] += seen
    labels /= labels.sum(-1, keepdims=True)
    cells = kept * sample.cell_similarity
    return Sample(pixels, kept * sample.similarity, sample.severity, cells, labels)


def with_own_softness(sample: Sample, softness: Array) -> Sample:
    """With lower cells where the scene itself is out of focus, as `softness` has it.

    Otherwise a real soft background would be labelled as sharp and only ours as soft, and the map
    would learn to tell the two apart.
    """
    rows, columns = sample.cell_similarity.shape  # damage may have trimmed off a last row or column
    kept = 1 - _SOFTNESS_COST * softness[:rows, :columns]
    return replace(sample, cell_similarity=kept * sample.cell_similarity)


def misfocused(pixels: Pixels) -> Sample:
    """Really out of focus all over, with no sharp twin to be compared with."""
    return _all_over(pixels, "blur", _MISFOCUSED_SIMILARITY, 0)


def shrunk(scene: Scene, rng: Generator) -> Sample:
    """A large picture at the size of a screen, where it should score the same."""
    factor = rng.uniform(480, 900) / np.sqrt(scene.pixels[..., 0].size)
    height, width = (round(factor * side) for side in scene.pixels.shape[:2])
    return undamaged(resize(scene.pixels, (height, width), rng))


def blurred(scene: Scene, lens: Damage, severity: float) -> Sample:
    """Out of focus, with none of the grain that `ladder` may add afterwards."""
    return compared(scene.pixels, lens(scene.pixels, severity), lens.label, severity)


def resaved(scene: Scene, rng: Generator) -> Sample:
    """A lossless picture as a good JPEG."""
    return as_jpeg(undamaged(scene.pixels), int(rng.integers(88, 98)))


def as_jpeg(sample: Sample, quality: int) -> Sample:
    """The same sample with a codec's traces, which must not count for or against it."""
    return replace(sample, pixels=resave(sample.pixels, "JPEG", quality=quality))


def _all_over(pixels: Pixels, label: str, similarity: float, severity: float) -> Sample:
    grid = _grid(pixels)
    labels = np.tile(_label_shares({label: similarity}), (*grid, 1))
    return Sample(pixels, similarity, severity, np.full(grid, similarity), labels)


def _damage_all(clean: Pixels, chain: list[tuple[Damage, float]], rng: Generator) -> Sample:
    def apply(steps: list[tuple[Damage, float]]) -> Pixels:
        pixels = clean
        for damage, severity in steps:
            pixels = damage(pixels, severity)
        return grey(pixels) if is_grey else pixels

    is_grey = bool((clean[::8, ::8, 0] == clean[::8, ::8, 2]).all()) and rng.random() < 0.7
    pixels = apply(chain)
    alone = {
        damage.label: _similarity(apply(chain[:index] + chain[index + 1 :]), pixels)
        for index, (damage, _) in enumerate(chain if len(chain) > 1 else [])
    }
    if "blur" in chain[-1][0].label and rng.random() < 0.5:
        pixels = camera.finish(pixels, rng)
    elif rng.random() < 0.2:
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


def label_regions(clean: Pixels, pixels: Pixels, regions: Array, labels: list[str]) -> Sample:
    """`regions` holds, for each pixel, the place in `labels` of the damage that it has."""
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


def _similarity(clean: Pixels, pixels: Pixels) -> float:
    """HaarPSI without its black padding, which flatters a small picture."""
    weighted, weights = similarity_maps(clean, pixels)
    return float(pool(weighted.sum(), weights.sum()))


def _label_shares(similarities: dict[str, float]) -> Array:
    shares = np.zeros(len(LABELS))
    for label, similarity in similarities.items():
        shares[LABELS.index(label)] = np.clip((_UNSEEN - similarity) / (_UNSEEN - _PLAIN), 0, 1)
    shares[0] = 1 - shares[1:].max()
    return shares / float(shares.sum())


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
    return grid_shape(pixels.shape[0], pixels.shape[1], CELL)
