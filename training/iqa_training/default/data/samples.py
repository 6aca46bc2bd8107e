"""The one sampling pipeline: a source image, edits that damage it through masks, and finishes.

A *group* is a source image and its variants, so that training sees their differences too.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.preprocess import grid_shape
from iqa_training.damage import BLUR_LABELS, TONE_LABELS, Damage, camera, choose, label_of
from iqa_training.damage.haarpsi import pool, similarity_maps
from iqa_training.damage.masks import MASKS, blend
from iqa_training.default.data import finishes, scenes
from iqa_training.default.data.scenes import Scene
from iqa_training.default.data.softness import softness
from iqa_training.default.data.sources import Sources
from iqa_training.default.model.detail import CELL
from iqa_training.default.recipe import Edit, Stream

_VIEWING_SIDE = 800


@dataclass(frozen=True)
class Sample:
    pixels: Pixels
    cells: Array
    """[rows, columns, 3]: the share under the mask, its HaarPSI, and the source's softness."""
    base: int = 0
    """The place in its group of the sample that was damaged to make this one."""
    previous: int = 0
    """Likewise, of the sample that it is compared with: the last milder one, or its base."""
    kind: str | None = None
    mask: str = "whole"
    severity: float = 0
    similarity: float = 1
    """HaarPSI with its base, inside the mask."""


def make_group(
    stream: Stream, edits: dict[str, Edit], sources: Sources, number: int, rng: Generator
) -> tuple[Scene, list[Sample]]:
    """Draw a source image and its samples, of which the first is the image itself.

    Args:
        stream: Says what to draw.
        edits: The recipe's, by name.
        sources: One side of the split.
        number: Picks the photo, in a stream that goes through a rated set.
        rng: Decides all else.
    """
    if stream.rated_set:
        scene = scenes.of_rated(getattr(sources, stream.rated_set)[number])
    else:
        side, stretch = rng.triangular(*stream.sides), np.exp(rng.normal(0, 0.15))
        size = max(64, int(side / stretch)), max(64, int(side * stretch))
        source = choose(stream.sources, rng)
        scene = replace(scenes.SOURCES[source](sources, size, rng), source=source)
    group = [undamaged(scene.pixels, stream.soft_cells)]
    for _ in range(_count(stream.copies, rng)):
        group.append(undamaged(finishes.harmless_copy(scene.pixels, rng), stream.soft_cells))
    for name, rate in stream.edits.items():
        for _ in range(_count(rate, rng)):
            group += apply_edit(edits[name], group, rng)
    for name, finish in finishes.FINISHES.items():
        if rng.random() < stream.finishes.get(name, 0):
            seed = rng.integers(2**31)  # alike for all, so that they differ by their damage alone
            group = [
                replace(s, pixels=finish(s.pixels, np.random.default_rng(seed))) for s in group
            ]
            scene = replace(scene, is_photo=False) if name == "canvas" else scene
    return scene, group


def undamaged(pixels: Pixels, soft_cells: bool = False) -> Sample:
    zeros = np.zeros(grid_shape(pixels.shape[0], pixels.shape[1], CELL))
    return Sample(pixels, np.dstack([zeros, zeros + 1, softness(pixels) if soft_cells else zeros]))


def apply_edit(edit: Edit, group: list[Sample], rng: Generator) -> list[Sample]:
    """Make the samples that an edit adds to `group`: one damage and mask, at rising severities."""
    is_spoilt = group[-1].kind is not None and group[-1].mask == "whole" and not group[-1].base
    base = len(group) - 1 - int(rng.integers(2)) * (group[-1].previous > 0)
    base = base if edit.stacked and is_spoilt else 0
    clean = group[base].pixels
    odds = {kind: odds for kind, odds in edit.damage.items() if _is_a_fault(kind, clean)}
    if not odds:
        return []
    damage, mask = Damage.draw(odds, rng), MASKS[edit.mask](clean, rng)
    cover, seed = _to_cells(mask, clean), rng.integers(2**31)
    has_grain = label_of(damage.kind) in BLUR_LABELS and rng.random() < edit.camera_finish
    # A large photo is mostly seen reduced, though not so far that pixel-level damage is free.
    shrink = max(1, np.sqrt(mask.size) / _VIEWING_SIDE) ** 0.7
    samples: list[Sample] = []
    for step in range(edit.steps):
        severity = float(np.interp(step + rng.random(), (0, edit.steps), edit.severities))
        pixels = damage(clean, severity)
        weighted, weights = (_to_cells(m, clean) for m in similarity_maps(clean, pixels, shrink))
        similarity = float(pool((weighted * cover).sum(), (weights * cover).sum()))
        pixels = pixels if edit.mask == "whole" else blend(pixels, clean, mask)
        pixels = camera.finish(pixels, np.random.default_rng(seed)) if has_grain else pixels
        cells = np.dstack([cover, pool(weighted, weights), group[0].cells[..., 2]])
        previous = len(group) + step - 1 if step else base
        samples.append(
            Sample(pixels, cells, base, previous, damage.kind, edit.mask, severity, similarity)
        )
    return samples


def _is_a_fault(kind: str, pixels: Pixels) -> bool:
    """Brightening a dark photo can improve it, and a tint on a grey one is a style."""
    few = pixels[::8, ::8]
    if label_of(kind) in TONE_LABELS:
        return bool(65 < few.mean() < 185)
    return kind != "color_cast" or bool(np.ptp(few, axis=2).mean() > 4)


def _count(mean: float, rng: Generator) -> int:
    return int(mean + rng.random())


def _to_cells(values: Array, pixels: Pixels) -> Array:
    """Cell means of a map that spans `pixels`, whose last cells may overhang."""
    shape = grid_shape(pixels.shape[0], pixels.shape[1], CELL)
    extra = np.round(values.shape * (CELL * np.divide(shape, pixels.shape[:2]) - 1)).astype(int)
    padded = np.pad(values, [(0, extra[0]), (0, extra[1])], "symmetric")
    return np.asarray(cv2.resize(padded, shape[::-1], interpolation=cv2.INTER_AREA), float)
