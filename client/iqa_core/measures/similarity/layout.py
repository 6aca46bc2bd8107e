"""Whether two pictures have their edges in the same places, allowing for a pan and a zoom.

The network's features say what kind of picture it is. To them two screenshots, two fields of
cells or two toys on one lawn are much alike; this tells them apart.
"""

import functools

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array, Floats, Pixels

_SIDE, _MOST_SHIFT = 40, 8
_PADDED = (_SIDE + _MOST_SHIFT,) * 2
_ZOOMS = (1, 1.07, 1.15, 1.24, 1.35)
_FINE, _COARSE = 0.8, 3


def layout(pixels: Pixels) -> Array:
    """A picture ([height, width, 3]) as a small square of grey, in float16."""
    step = max(1, min(pixels.shape[:2]) // (12 * _SIDE))
    green = Image.fromarray(np.ascontiguousarray(pixels[::step, ::step, 1])).convert("F")
    return np.asarray(green.resize((_SIDE, _SIDE), Image.Resampling.BOX), np.float16)


def layouts_agree(one: Array, other: Array, least: float) -> bool:
    """Whether the edges of two `layout`s correlate by `least` (up to 1) at some pan and zoom."""
    pair = np.array([one, other], np.float32)
    if np.vdot(*_edges(pair, _ZOOMS[:1])[0]) >= least or np.array_equal(one, other):
        return True
    return _best_correlation(pair) >= least


def _best_correlation(pair: Floats) -> float:
    """For two layouts, as [2, side, side], with either as the closer view."""
    spectra = np.fft.rfft2(_edges(pair, _ZOOMS), _PADDED)
    by_shift = np.fft.irfft2(spectra * spectra[:1, ::-1].conj(), _PADDED)
    near = np.arange(-_MOST_SHIFT, _MOST_SHIFT + 1)
    return float(by_shift[..., near[:, None], near].max())


def _edges(pair: Floats, zooms: tuple[float, ...]) -> Floats:
    """[zooms, 2, side, side], each of unit length. Roots keep one strong edge from deciding."""
    fine, coarse = _filters(zooms)
    detail = fine @ pair @ fine.mT - coarse @ pair @ coarse.mT
    edges = np.sign(detail) * np.sqrt(np.abs(detail))
    for axis in (-2, -1):  # unrelated pictures share horizons and frames
        edges -= edges.mean(axis, keepdims=True)
    unit: Floats = edges / (np.linalg.norm(edges, axis=(-2, -1), keepdims=True) + 1e-6)
    return unit


@functools.cache
def _filters(zooms: tuple[float, ...]) -> Floats:
    """[fine and coarse, zooms, 1, side, side]: matrices that enlarge along one axis, and blur."""
    places = np.arange(_SIDE) - (_SIDE - 1) / 2
    apart = places[:, None] - np.multiply.outer(zooms, places)[:, None, None, :]
    weights = np.exp(-0.5 * np.multiply.outer([_FINE**-2, _COARSE**-2], apart**2))
    blurs: Floats = (weights / weights.sum(axis=-1, keepdims=True)).astype(np.float32)
    return blurs
