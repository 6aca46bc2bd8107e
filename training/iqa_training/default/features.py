"""Groups of images, as the two frozen int8 networks see them.

The heads learn from the very graphs and preprocessing that ship, so neither costs them anything.
"""

import functools
from pathlib import Path

import numpy as np
import torch

from iqa_core.base.arrays import Tensors
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL
from iqa_core.bundles.thresholds import BorderThresholds
from iqa_core.pipeline.borders import subject_box
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import nearness_to_middle, scale, thumbnail, tones
from iqa_core.pipeline.tiling import run_tiled
from iqa_training.default.context import THUMBNAIL_SIDE
from iqa_training.default.detail import CELL
from iqa_training.default.graphs import CELLS, CONTEXT, GRID
from iqa_training.default.groups import Kind, make_group
from iqa_training.default.pooling import cell_statistics
from iqa_training.default.samples import Sample
from iqa_training.default.sources import Sources
from iqa_training.fitting.shards import stack

_KEPT_CELLS = 64


def make_features(
    sources: Sources, trunk: tuple[Path, Path], kind: Kind, numbers: range, seed: tuple[int, ...]
) -> Tensors:
    """A row for each image of each group in `numbers`. `trunk` is the detail and context graphs."""
    torch.set_num_threads(1)
    detail, context = map(_graph, trunk)
    records = []
    for number in numbers:
        rng = np.random.default_rng([*seed, kind, number])
        scene, members = make_group(kind, sources, number, rng)
        # One choice of cells for the group, so that shots of one size can be compared cell by cell.
        cell_seed = int(rng.integers(2**31))
        for place, (role, sample) in enumerate(members):
            about = {
                "starts_group": place == 0,
                "kind": kind,
                "role": role,
                "rater": scene.rater,
                "rating": scene.rating,
                "similarity": sample.similarity,
                "severity": sample.severity,
            }
            record = {key: np.array(value, np.float32) for key, value in about.items()}
            records.append(record | _describe(sample, detail, context, cell_seed))
    return stack(records)


@functools.cache
def _graph(path: Path) -> OnnxGraph:
    return OnnxGraph(path, 1)


def _describe(sample: Sample, detail: OnnxGraph, context: OnnxGraph, cell_seed: int) -> Tensors:
    box = subject_box(sample.pixels, BorderThresholds())
    pixels = box.of(sample.pixels)
    cells = run_tiled(detail, {PIXELS: pixels}, GRID)[CELLS]
    kept = np.resize(np.random.default_rng(cell_seed).permutation(len(cells)), _KEPT_CELLS)
    # The labels are on the untrimmed picture's grid.
    rows, columns = (
        (start + np.minimum(np.arange(0, size, CELL) + CELL // 2, size - 1)) // CELL
        for start, size in ((box.top, box.height), (box.left, box.width))
    )
    labelled = rows[kept // len(columns)], columns[kept % len(columns)]
    middle = torch.from_numpy(nearness_to_middle(pixels, CELL))
    return {
        "context": context({THUMBNAIL: thumbnail(pixels, THUMBNAIL_SIDE)[None]})[CONTEXT][0],
        "scale": scale(pixels),
        "tones": tones(pixels),
        "statistics": cell_statistics(torch.from_numpy(cells), middle).numpy()[0],
        "cells": cells[kept].astype(np.float16),
        "cell_similarity": sample.cell_similarity[labelled].astype(np.float16),
        "cell_labels": sample.cell_labels[labelled].astype(np.float16),
    }
