"""Debris, as what is too wide or too long to be a cell and stands out as much.

Wide objects survive a morphological opening by a square. Long, thin ones are in what that opening
removes, and survive a path opening (Heijmans, Buckley and Talbot 2005).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.detail import Floats
from iqa_core.measures.qc.morphology import dilate, erode

Mask = NDArray[np.bool_]

_BLOB_SIDE = 1 / 16  # of the field's side
_FIBRE_LENGTH = 1 / 3
_EDGE_LEVEL = 0.6  # of an object's contrast: where its outline is drawn


@dataclass(frozen=True)
class Candidate:
    """The most prominent object of one shape. In a clean field it is a cell or a row of cells."""

    contrast: float
    mask: Mask


def find_candidates(residual: Floats) -> tuple[Candidate, Candidate]:
    """The blob and the fibre that rise most above zero in `residual`, [height, width]."""
    side = float(np.sqrt(residual.size))
    radius = max(1, round((_BLOB_SIDE * side - 1) / 2))
    opened = dilate(erode(residual, radius), radius)
    peak = max(float(opened.max()), 0)
    blob = Candidate(peak, opened > _EDGE_LEVEL * peak)
    return blob, _find_fibre(residual - opened, round(_FIBRE_LENGTH * side))


def _find_fibre(ridges: Floats, length: int) -> Candidate:
    unit = float(ridges.max()) / 255 or 1
    levels = (ridges / unit).astype(np.uint8)
    down, across = _path_ends(levels, length), _path_ends(levels.T, length).T
    peak = int(max(down.max(), across.max()))
    # Where such paths end, taken both ways, is the whole of a fibre that is twice that long.
    if down.max() == peak:
        starts = _path_ends(levels[::-1], length)[::-1]
    else:
        starts = _path_ends(levels.T[::-1], length)[::-1].T
    ends = np.maximum(np.maximum(down, across), starts)
    return Candidate(peak * unit, ends > _EDGE_LEVEL * peak)


def _path_ends(levels: NDArray[np.uint8], length: int) -> NDArray[np.uint8]:
    """At each pixel, the highest level that a path keeps for `length` rows on its way down to it.

    A path moves at most one column a row.
    """
    height, width = levels.shape
    stride = width + 1
    padded = np.zeros((height + 2, stride), np.uint8)
    padded[2:, :width] = levels
    flat, size = padded.ravel().copy(), height * stride
    own, paths, best = padded.ravel()[-size:], flat[-size:], np.empty(size, np.uint8)
    left, above, right = (flat[stride + shift :][:size] for shift in (-1, 0, 1))
    for _ in range(length - 1):
        np.maximum(left, right, out=best)
        np.maximum(best, above, out=best)
        np.minimum(best, own, out=paths)
    return paths.reshape(height, stride)[:, :width]
