"""Where a slide is out of focus. Such a region matters however small a share of the slide it is.

The model names blur that fills a tile, but lets a soft patch pass, as it does a background. So
each cell's fine detail is also compared with that of the slide's own sharp tissue.
"""

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Pixels
from iqa_core.pipeline.findings import connected_regions
from iqa_core.pipeline.preprocess import grid_shape
from iqa_core.pipeline.tissue import sum_around

REDUCTIONS = (2, 8)
"""The scales of `detail_ratios`. Strong blur leaves only noise at the finer one."""

_COARSE_STEP = 4
_ROUNDING_ENERGY = 0.1
_SHARP_QUANTILE = 0.8
# Hysteresis: a region needs one cell whose evidence is 1, and takes in neighbours from this.
_LOW_THRESHOLD = 0.8
_HIGH_PROBABILITY = 0.8
_HIGH_LOSSES = (1.0, 1.4)  # octaves at each scale; a Gaussian blur of 1.5 pixels loses 1.2
_MIN_PIXELS = 256 * 256


def detail_ratios(pixels: Pixels, cell: int) -> Array:
    """Measure how much fine detail each cell has for its coarse detail, whatever its contrast.

    Returns:
        [rows, columns, scales]: log2 of the Laplacian's RMS at a step of 1 over that at 4.
    """
    grey = Image.fromarray(pixels).convert("L")
    shape = grid_shape(grey.height, grey.width, cell)
    ratios = []
    for reduction in REDUCTIONS:
        level = np.asarray(grey.reduce(reduction), np.float32)
        starts = [np.arange(count) * cell // reduction for count in shape]
        fine, coarse = (_energy(level, step, starts) for step in (1, _COARSE_STEP))
        ratios.append(np.log2(fine / coarse) / 2)
    return np.dstack(ratios)


def find_soft_regions(blur: Array, ratios: Array, judged_map: Array, cell: int) -> list[Array]:
    """Find the connected regions of blurred tissue.

    Args:
        blur: [rows, columns], the model's probability of it.
        ratios: The whole slide's `detail_ratios`.
        judged_map: [rows, columns], true for tissue.
        cell: A cell's side in pixels.

    Returns:
        Each region's rows and columns, [2, cells], largest first.
    """

    def smoothed(cells: Array) -> Array:
        return np.asarray(sum_around(cells * judged_map) / sum_around(judged_map).clip(1))

    evidence = smoothed(blur) / _HIGH_PROBABILITY
    for scale, high_loss in enumerate(_HIGH_LOSSES):
        ratio = smoothed(ratios[..., scale])
        loss = np.quantile(ratio[judged_map], _SHARP_QUANTILE) - ratio
        evidence = np.maximum(evidence, loss / high_loss)
    candidates = connected_regions(judged_map & (evidence >= _LOW_THRESHOLD), _MIN_PIXELS / cell**2)
    regions = [region for region in candidates if evidence[*region].max() >= 1]
    return sorted(regions, key=lambda region: -region.shape[1])


def _energy(level: Array, step: int, starts: list[Array]) -> Array:
    padded, within = np.pad(level, step, "symmetric"), slice(step, -step)
    laplacian = padded[within, 2 * step :] + padded[within, : -2 * step] - 4 * level
    laplacian += padded[2 * step :, within] + padded[: -2 * step, within]
    sums: Array = laplacian**2 + _ROUNDING_ENERGY
    for axis, edges in enumerate(starts):
        sums = np.add.reduceat(sums, edges, axis)
    return sums
