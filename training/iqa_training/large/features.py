"""SigLIP 2's features of the rated photos, cached in shards."""

import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save
from torch import Tensor

from iqa_core.base.arrays import Pixels
from iqa_core.bundles.manifest import BACKBONE_FEATURES
from iqa_core.bundles.thresholds import BorderThresholds
from iqa_core.pipeline.borders import subject_box
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_training.default.cache import cached, in_shards, key_of
from iqa_training.default.data.sources import load
from iqa_training.default.model.context import RESAMPLING
from iqa_training.fitting import loop
from iqa_training.large import backbone, tower
from iqa_training.progress import track

_PHOTOS_PER_SHARD, _BATCH_SIZE = 50, 5


def backbone_features(
    photos: Sequence[Path], weights: Path, borders: BorderThresholds, work: Path
) -> Tensor:
    """Return [photos, features], computing the shards that `work` lacks from `weights`."""
    network = tower.VisionTower(weights, loop.device())
    folder = work / f"backbone-{key_of(backbone.WEIGHTS, backbone.BLOCKS, tower)}"
    shards, ranges = [], in_shards(len(photos), _PHOTOS_PER_SHARD)
    for numbers in track(ranges, "Running SigLIP 2", len(ranges)):
        thumbnails = np.stack([_thumbnail(photos[number], borders) for number in numbers])
        path = folder / f"{hashlib.sha256(thumbnails.tobytes()).hexdigest()[:16]}.safetensors"
        shards.append(load_file(cached(path, functools.partial(_run, network, thumbnails))))
    return torch.cat([shard[BACKBONE_FEATURES] for shard in shards])


def _thumbnail(photo: Path, borders: BorderThresholds) -> Pixels:
    pixels = load(photo)
    return thumbnail(subject_box(pixels, borders).of(pixels), backbone.SIDE, RESAMPLING)


def _run(network: tower.VisionTower, thumbnails: Pixels) -> bytes:
    batches = torch.split(torch.tensor(thumbnails, device=loop.device()), _BATCH_SIZE)
    with loop.mixed_precision():
        rows = [network(batch) for batch in batches]
    return save({BACKBONE_FEATURES: torch.cat(rows).cpu()})
