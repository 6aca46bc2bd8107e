"""Step 2: whole images, as the two frozen int8 networks see them.

The heads learn from the very graphs that ship, so quantisation costs them nothing. Images come in
groups made from one scene, which lets training hold their differences as well as their scores.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from iqa_core.base.arrays import Tensors
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import scale, thumbnail
from iqa_core.pipeline.tiling import run_tiled
from iqa_training.damage import TONE_LABELS
from iqa_training.default import samples, scenes
from iqa_training.default.context import THUMBNAIL_SIDE
from iqa_training.default.graphs import CELLS, CONTEXT, GRID
from iqa_training.default.heads import cell_statistics
from iqa_training.default.samples import Sample
from iqa_training.default.sources import Sources
from iqa_training.fitting.shards import stack

KINDS = ("rated", *scenes.UNRATED_KINDS, "resaved", "focus", "joined", "rare", "slide", "spoilt")
JOINED_KINDS = ("joined", "rare")
ORIGINAL, HARMLESS, LADDER, PARTIAL, COLLAGE, SPECKS = range(6)
"""A sample's role in its group."""

_KEPT_CELLS = 80
# Kind -> the least, usual and greatest side, in pixels.
_SIDES = {
    "clean": (72, 420, 950),
    "large": (1100, 1500, 2100),
    "micrograph": (100, 330, 700),
    "screenshot": (250, 600, 1300),
    "resaved": (200, 400, 640),
    "focus": (200, 330, 520),
    "joined": (330, 400, 600),
    "rare": (330, 400, 600),
    "slide": (200, 330, 520),
}
_RARE_LABELS = ("motion_blur", "transmission", *TONE_LABELS)


def make_features(
    sources: Sources, graphs: Path, kind: str, numbers: range, seed: tuple[int, ...]
) -> Tensors:
    """One group for each of `numbers`, which for rated photos are their places in the table."""
    torch.set_num_threads(1)
    detail, context = (OnnxGraph(graphs / f"{n}.onnx", 1) for n in ("features", "context"))
    records = []
    for number in numbers:
        rng = np.random.default_rng([*seed, KINDS.index(kind), number])
        scene = _make_scene(sources, kind, number, rng)
        for place, (role, sample) in enumerate(_make_group(scene, kind, rng)):
            about = {
                "starts_group": place == 0,
                "kind": KINDS.index(kind),
                "role": role,
                "rating": scene.rating,
                "rated_by_people": scene.rated_by_people,
                "similarity": sample.similarity,
                "severity": sample.severity,
            }
            record = {key: np.array(value, np.float32) for key, value in about.items()}
            records.append(record | _describe(sample, detail, context, rng))
    return stack(records)


def _make_scene(sources: Sources, kind: str, number: int, rng: Generator) -> scenes.Scene:
    if kind == "rated":
        return scenes.rated_photo(*sources.rated[number])
    if kind == "spoilt":
        pair = [sources.rated[n] for n in rng.integers(len(sources.rated), size=2)]
        scene = scenes.rated_photo(*min(pair, key=lambda photo: photo[1]))
        return replace(scene, pixels=samples.harmless_change(scene, rng).pixels)
    look = "micrograph" if kind == "focus" and number % 2 else kind
    make = (scenes.UNRATED_KINDS | {"slide": scenes.bright_field}).get(look, scenes.clean_photo)
    scene = make(sources, _draw_size(kind, rng), rng)
    if kind == "rare":
        labels = tuple(label for label in scene.damage_labels if label in _RARE_LABELS)
        return replace(scene, damage_labels=labels)
    return scene


def _make_group(scene: scenes.Scene, kind: str, rng: Generator) -> list[tuple[int, Sample]]:
    original = (ORIGINAL, samples.undamaged(scene.pixels))
    if kind == "resaved":
        return [(HARMLESS, samples.resaved(scene, rng)), original]
    if kind in JOINED_KINDS:
        return [(PARTIAL, samples.joined_ladder(scene, rng)) for _ in range(2)]
    if kind == "slide":
        steps = (samples.focus_series if rng.random() < 0.7 else samples.ladder)(scene, 4, rng)
        changed = (HARMLESS, samples.harmless_change(scene, rng))
        return [changed, original, *((LADDER, sample) for sample in steps)]
    if kind == "spoilt":
        return [original, *((LADDER, sample) for sample in samples.ladder(scene, 3, rng))]
    if kind == "focus":
        return [original, *((LADDER, sample) for sample in samples.focus_series(scene, 5, rng))]
    is_rated, is_costly = kind == "rated", kind == "large"
    group = []
    if is_rated or rng.random() < 0.15:
        group.append((HARMLESS, samples.harmless_change(scene, rng)))
    group.append(original)
    if not is_rated or rng.random() < 0.33:
        count = 2 if is_rated or is_costly else 3
        group += [(LADDER, sample) for sample in samples.ladder(scene, count, rng)]
    if rng.random() < (0.05 if is_rated else 0.55):
        group.append((PARTIAL, samples.partly_damaged(scene, rng)))
    if scene.rating > 0.7 and kind != "screenshot" and rng.random() < (0.04 if is_rated else 0.12):
        group.append((PARTIAL, samples.with_backdrop(scene, rng)))
    return group


def _draw_size(kind: str, rng: Generator) -> scenes.Size:
    least, usual, most = _SIDES[kind]
    side, stretch = rng.triangular(least, usual, most), np.exp(rng.normal(0, 0.15))
    return max(48, int(side / stretch)), max(48, int(side * stretch))


def _describe(sample: Sample, detail: OnnxGraph, context: OnnxGraph, rng: Generator) -> Tensors:
    pixels = sample.pixels
    cells = run_tiled(detail, {PIXELS: pixels}, GRID)[CELLS]
    kept = np.resize(rng.permutation(len(cells)), _KEPT_CELLS)
    return {
        "context": context({THUMBNAIL: thumbnail(pixels, THUMBNAIL_SIDE)[None]})[CONTEXT][0],
        "scale": scale(pixels),
        "statistics": cell_statistics(torch.from_numpy(cells)).numpy()[0],
        "cells": cells[kept].astype(np.float16),
        "cell_similarity": sample.cell_similarity.ravel()[kept].astype(np.float16),
        "cell_labels": sample.cell_labels.reshape(len(cells), -1)[kept].astype(np.float16),
    }
