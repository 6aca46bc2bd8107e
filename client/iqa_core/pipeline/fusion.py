"""Last step: from each cell's expert scores and probabilities to a score, a diagnosis and maps."""

from dataclasses import dataclass

import numpy as np

from iqa_core.base.arrays import Array, Floats, Tensors
from iqa_core.bundles.manifest import (
    CELL_PROBABILITIES,
    CELL_SCORES,
    CELL_WEIGHTS,
    SPREAD,
    FusionRule,
    Manifest,
)
from iqa_core.pipeline.preprocess import grid_shape


@dataclass(frozen=True)
class Judgement:
    score: float
    interval: tuple[float, float] | None
    probabilities: Array | None
    quality_map: Floats | None
    probability_map: Floats | None
    """Rows x columns x labels."""


def fuse(
    tensors: Tensors, height: int, width: int, manifest: Manifest, rule: FusionRule | None = None
) -> Judgement:
    """Fan et al. 2018, equation 8, in each cell; then a weighted mean of the cells."""
    fusion, calibration = manifest.fusion, manifest.calibration
    shape = grid_shape(height, width, manifest.grid.cell)
    weights = np.outer(*(_coverage(side, manifest.grid.cell) for side in (height, width))).ravel()
    if CELL_WEIGHTS in tensors:
        weights = weights * tensors[CELL_WEIGHTS].ravel()
    weights /= weights.sum()

    experts = tensors[CELL_SCORES].astype(np.float64) * calibration.gain + calibration.offset
    cells, diagnosis, probability_map = experts[:, 0], None, None
    if CELL_PROBABILITIES in tensors:
        probabilities = tensors[CELL_PROBABILITIES]
        probability_map = probabilities.reshape(*shape, -1)
        mean = np.einsum("c,ck->k", weights, probabilities)
        votes = np.bincount(probabilities.argmax(axis=1), weights, len(mean))
        diagnosis = votes if fusion.diagnosis == "vote" else mean / mean.sum()
        if experts.shape[1] > 1:
            trust = probabilities if fusion.probabilities_of == "cell" else mean[None]
            if fusion.expert_of_label:
                trust = trust @ np.eye(experts.shape[1])[list(fusion.expert_of_label)]
            cells = _combine(experts, trust, rule or fusion.rule)

    score = float(np.clip((weights * cells).sum(), 0, 100))
    interval = None
    if SPREAD in tensors and calibration.spread_gain:
        reach = calibration.spread_gain * float(tensors[SPREAD].item())
        interval = max(0.0, score - reach), min(100.0, score + reach)
    quality_map = cells.clip(0, 100).astype(np.float32).reshape(shape)
    return Judgement(score, interval, diagnosis, quality_map, probability_map)


def _coverage(side: int, cell: int) -> Array:
    """How much of each cell along a side lies inside the image."""
    return np.minimum(side - np.arange(0, side, cell), cell) / cell


def _combine(experts: Array, trust: Array, rule: FusionRule) -> Array:
    if rule == "worst":  # the paper takes the largest DMOS
        return np.asarray(experts.min(axis=1))
    if rule == "likeliest":
        trust = np.eye(experts.shape[1])[trust.argmax(axis=1)]
    return np.asarray((experts * trust).sum(axis=1))
