"""Samples as the frozen trunk sees them, through the preprocessing and the graphs that ship."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iqa_core.base.arrays import Pixels, Tensors
from iqa_core.bundles.manifest import CONTEXT_FEATURES, PIXELS, THUMBNAIL
from iqa_core.bundles.thresholds import BorderThresholds
from iqa_core.pipeline import preprocess
from iqa_core.pipeline.borders import subject_box
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_core.pipeline.tiling import run_tiled
from iqa_training.damage import KINDS, LABELS
from iqa_training.damage.masks import MASKS
from iqa_training.default.data.samples import Sample, make_group
from iqa_training.default.data.scenes import SOURCES
from iqa_training.default.data.sources import Sources
from iqa_training.default.model.context import RESAMPLING, THUMBNAIL_SIDE
from iqa_training.default.model.detail import CELL, CELL_FEATURES, GRID
from iqa_training.default.model.pooling import cell_statistics
from iqa_training.default.recipe import Edit, Stream
from iqa_training.fitting.shards import stack

_STORED_CELLS = 48


class Trunk(NamedTuple):
    """The graphs' files, named as their stages are."""

    features: Path
    context: Path


class Sampling(NamedTuple):
    """All that decides a stream's samples, besides the sources and the code."""

    seed: tuple[int, ...]
    stream: Stream
    edits: dict[str, Edit]
    borders: BorderThresholds


def make_features(sampling: Sampling, sources: Sources, trunk: Trunk, numbers: range) -> Tensors:
    """Make a row for each sample of the groups in `numbers`. `targets` explains the columns."""
    torch.set_num_threads(1)
    rows = []
    for number in numbers:
        rng = np.random.default_rng([*sampling.seed, number])
        scene, group = make_group(sampling.stream, sampling.edits, sources, number, rng)
        cell_seed = int(rng.integers(2**31))  # so that samples can be compared cell by cell
        for place, sample in enumerate(group):
            facts = {
                "place": place,
                "base": sample.base,
                "previous": sample.previous,
                "kind": KINDS.index(sample.kind) if sample.kind else -1,
                "mask": list(MASKS).index(sample.mask),
                "source": list(SOURCES).index(scene.source),
                "rated_set": scene.rated_set,
                "fault": LABELS.index(scene.fault),
                "is_photo": scene.is_photo,
                "rating": np.float32(scene.rating),
                "severity": np.float32(sample.severity),
                "similarity": np.float32(sample.similarity),
            }
            row = {key: np.array(value) for key, value in facts.items()}
            rows.append(row | _describe(sample, trunk, sampling.borders, cell_seed))
    return stack(rows)


def run_trunk(pixels: Pixels, trunk: Trunk) -> Tensors:
    """Compute `cells`, [cells, features], and `context`, both in float16."""
    small = thumbnail(pixels, THUMBNAIL_SIDE, RESAMPLING)[None]
    cells = run_tiled(_graph(trunk.features), {PIXELS: pixels}, GRID)[CELL_FEATURES]
    context = _graph(trunk.context)({THUMBNAIL: small})[CONTEXT_FEATURES][0]
    return {"cells": cells.astype(np.float16), "context": context.astype(np.float16)}


@functools.cache
def _graph(path: Path) -> OnnxGraph:
    return OnnxGraph(path, 1)


def _describe(sample: Sample, trunk: Trunk, borders: BorderThresholds, cell_seed: int) -> Tensors:
    box = subject_box(sample.pixels, borders)
    pixels = box.of(sample.pixels)
    outputs, middle = run_trunk(pixels, trunk), preprocess.nearness_to_middle(pixels, CELL)
    statistics = cell_statistics(torch.tensor(outputs["cells"]).float(), torch.tensor(middle))
    stored = np.resize(np.random.default_rng(cell_seed).permutation(len(middle)), _STORED_CELLS)
    # The labels are on the untrimmed picture's grid.
    rows = (box.top + preprocess.cell_middles(box.height, CELL)).astype(int) // CELL
    columns = (box.left + preprocess.cell_middles(box.width, CELL)).astype(int) // CELL
    labels = sample.cells[np.ix_(rows, columns)].reshape(len(middle), -1)
    return {
        "context": outputs["context"],
        "statistics": statistics.numpy()[0],
        "scale": preprocess.scale(pixels),
        "tones": preprocess.tones(pixels),
        "colors": preprocess.colors(pixels),
        "cells": outputs["cells"][stored],
        "middle": middle[stored],
        "cell_damage": labels[stored].astype(np.float32),
    }
