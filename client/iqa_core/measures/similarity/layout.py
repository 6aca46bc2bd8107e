"""Whether two images have their edges in the same places, allowing for a pan and a zoom.

The network's features say what kind of image it is. To them two screenshots, two fields of
cells or two toys on one lawn are similar; this tells them apart at little cost.
"""

import functools

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Floats

_SIDE, _MAX_SHIFT = 40, 8
_PADDED = (_SIDE + _MAX_SHIFT,) * 2
_SHIFTS = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)
_ZOOMS = (1, 1.07, 1.15, 1.24, 1.35)
_FINE, _COARSE = 0.8, 3


def layout(grey: Array) -> Array:
    """Return a grey image, [height, width], as a small square in float16."""
    step = max(1, min(grey.shape) // (12 * _SIDE))
    image = Image.fromarray(grey[::step, ::step].astype(np.float32))
    return np.asarray(image.resize((_SIDE, _SIDE), Image.Resampling.BOX), np.float16)


def layouts_agree(one: Array, other: Array, min_correlation: float) -> bool:
    """Whether the edges of two layouts reach `min_correlation` at some pan and zoom."""
    pair = np.array([one, other], np.float32)
    if np.vdot(*_edges(pair, _ZOOMS[:1])[0]) >= min_correlation or np.array_equal(one, other):
        return True
    return bool(_correlations(pair).max() >= min_correlation)


def pan_and_zoom(one: Array, other: Array) -> Array:
    """Return the matrix, [3, 3], that best takes places (0 to 1) in one layout to the other."""
    correlations = _correlations(np.array([one, other], np.float32))
    if correlations[0, 0, _MAX_SHIFT, _MAX_SHIFT] >= correlations.max() - 0.02:
        return np.eye(3)
    level, is_other_zoomed, row, column = np.unravel_index(
        correlations.argmax(), correlations.shape
    )
    zoom, matrix = _ZOOMS[level], np.eye(3)
    matrix[:2] *= zoom
    matrix[:2, 2] = (1 - zoom) / 2 - _SHIFTS[[column, row]] / _SIDE
    return np.linalg.inv(matrix) if is_other_zoomed else matrix


def _correlations(pair: Floats) -> Array:
    """Return [zoom, which of the two is zoomed, shift down, shift across]."""
    spectra = np.fft.rfft2(_edges(pair, _ZOOMS), _PADDED)
    by_shift = np.fft.irfft2(spectra * spectra[:1, ::-1].conj(), _PADDED)
    return by_shift[..., _SHIFTS[:, None], _SHIFTS]


def _edges(pair: Floats, zooms: tuple[float, ...]) -> Floats:
    """[zooms, 2, side, side], each of unit length. Roots keep one strong edge from deciding."""
    fine, coarse = _filters(zooms)
    detail = fine @ pair @ fine.mT - coarse @ pair @ coarse.mT
    edges = np.sign(detail) * np.sqrt(np.abs(detail))
    for axis in (-2, -1):  # unrelated images share horizons and frames
        edges -= edges.mean(axis, keepdims=True)
    unit: Floats = edges / (np.linalg.norm(edges, axis=(-2, -1), keepdims=True) + 1e-6)
    return unit


@functools.cache
def _filters(zooms: tuple[float, ...]) -> Floats:
    """[fine and coarse, zooms, 1, side, side]: matrices that enlarge along one axis, and blur."""
    places = np.arange(_SIDE) - (_SIDE - 1) / 2
    offsets = places[:, None] - np.multiply.outer(zooms, places)[:, None, None, :]
    weights = np.exp(-0.5 * np.multiply.outer([_FINE**-2, _COARSE**-2], offsets**2))
    blurs: Floats = (weights / weights.sum(axis=-1, keepdims=True)).astype(np.float32)
    return blurs
