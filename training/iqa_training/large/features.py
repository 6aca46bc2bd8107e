"""SigLIP 2's features of the rated photos, from the graph that ships, cached in shards."""

import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from safetensors.numpy import load_file, save
from torch import Tensor

from iqa_core.base.arrays import Pixels
from iqa_core.base.cores import usable_cores
from iqa_core.bundles.manifest import BACKBONE_FEATURES, LARGE_THUMBNAIL
from iqa_core.bundles.thresholds import BorderThresholds
from iqa_core.pipeline.borders import subject_box
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import thumbnail
from iqa_training.default.cache import cached, in_shards
from iqa_training.default.data.sources import load
from iqa_training.large.backbone import SIDE
from iqa_training.progress import track

_PHOTOS_PER_SHARD = 50


def backbone_features(
    photos: Sequence[Path], graph: Path, borders: BorderThresholds, work: Path
) -> Tensor:
    """Return [photos, features], running `graph` on the shards that `work` lacks.

    A shard's key covers all that decides it: the graph, whose name is a checksum, and its inputs.
    """
    shards, ranges = [], in_shards(len(photos), _PHOTOS_PER_SHARD)
    for numbers in track(ranges, "Running SigLIP 2", len(ranges)):
        thumbnails = np.stack([_thumbnail(photos[number], borders) for number in numbers])
        key = hashlib.sha256(thumbnails.tobytes()).hexdigest()[:16]
        path = work / f"backbone-{graph.stem}" / f"{key}.safetensors"
        shards.append(load_file(cached(path, functools.partial(_run, graph, thumbnails))))
    return torch.from_numpy(np.concatenate([shard[BACKBONE_FEATURES] for shard in shards]))


def _thumbnail(photo: Path, borders: BorderThresholds) -> Pixels:
    pixels = load(photo)
    return thumbnail(subject_box(pixels, borders).of(pixels), SIDE)


def _run(graph: Path, thumbnails: Pixels) -> bytes:
    rows = [_load(graph)({LARGE_THUMBNAIL: one[None]})[BACKBONE_FEATURES] for one in thumbnails]
    return save({BACKBONE_FEATURES: np.concatenate(rows)})


@functools.cache
def _load(graph: Path) -> OnnxGraph:
    return OnnxGraph(graph, usable_cores())
