"""Registering one image onto another: a homography, found coarse to fine from tile shifts.

Homographies here act on coordinates that run from 0 to 1 across each image, so one serves at
every resolution.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from iqa_core.base.arrays import Array, Floats
from iqa_core.measures.similarity.filters import fitted_shape, high_pass, resize, smooth
from iqa_core.measures.similarity.layout import layout, pan_and_zoom

_SIDES = (96, 96, 192, 384)
_TILE, _MAX_SHIFT = 32, 7
_WINDOW = np.outer(*[np.hanning(_TILE + 2)[1:-1]] * 2).astype(np.float32)
_MAX_ALIGNED_SHIFT_PX = 0.1


def are_aligned(one: Floats, other: Floats) -> bool:
    """Whether two images are framed alike to a fraction of a pixel, wherever they match."""
    shape = _working_shape(one, min(_SIDES[-1], max(other.shape)))
    _, shifts, weights = _tile_shifts(resize(one, shape), resize(other, shape))
    is_still = np.abs(shifts).max(axis=1) <= _MAX_ALIGNED_SHIFT_PX
    return bool(weights[is_still].sum() >= 0.5 * weights.sum())


def register(fixed: Floats, moving: Floats) -> Array:
    """Return the homography, [3, 3], from places in `fixed` to the same places in `moving`."""
    homography = pan_and_zoom(layout(fixed), layout(moving))
    for side in _SIDES:
        shape = _working_shape(fixed, side)
        warped = warp(resize(moving, shape), homography, shape)
        centres, shifts, weights = _tile_shifts(resize(fixed, shape), warped)
        size = np.array(shape[::-1])
        homography = homography @ _fit(centres / size, shifts / size, weights, size.max())
    return homography


def warp(image: Floats, homography: Array, shape: tuple[int, ...]) -> Floats:
    """Return `image` as the fixed image's frame of `shape` sees it: NaN where it is not seen."""
    matrix = (
        np.diag([*image.shape[::-1], 1]) @ homography @ np.diag([1 / shape[1], 1 / shape[0], 1])
    )
    warped = Image.fromarray(image).transform(
        (shape[1], shape[0]),
        Image.Transform.PERSPECTIVE,
        (matrix / matrix[2, 2]).ravel()[:8].tolist(),
        Image.Resampling.BILINEAR,
        fillcolor=np.nan,
    )
    return np.asarray(warped)


def _working_shape(image: Floats, max_side: int) -> tuple[int, int]:
    height, width = fitted_shape(image.shape, max_side)
    return max(height, _TILE), max(width, _TILE)


def _tile_shifts(fixed: Floats, warped: Floats) -> tuple[Array, Array, Array]:
    """Return each tile's centre and shift, as x and y in pixels, and how well it then matches."""
    is_seen = ~np.isnan(warped)
    step = _TILE // 4 if max(fixed.shape) <= _SIDES[0] else _TILE // 2
    spectra, norms = [], []
    for image in (fixed, np.where(is_seen, warped, fixed)):
        detail = smooth(high_pass(image, 4)) * is_seen
        tiles = sliding_window_view(detail, _WINDOW.shape)[::step, ::step] * _WINDOW
        spectra.append(np.fft.rfft2(tiles))
        norms.append(np.sqrt(np.square(tiles).sum((2, 3)) + _TILE**2 / 16))
    near = np.arange(-_MAX_SHIFT - 1, _MAX_SHIFT + 2)
    surfaces = np.fft.irfft2(spectra[1] * spectra[0].conj())[..., near[:, None], near]
    centres = np.indices(surfaces.shape[:2])[::-1].reshape(2, -1).T * step + _TILE / 2
    surfaces = (surfaces / (norms[0] * norms[1])[..., None, None]).reshape(-1, *[len(near)] * 2)
    inner, tile = surfaces[:, 1:-1, 1:-1], np.arange(len(surfaces))
    y, x = np.add(np.unravel_index(inner.reshape(len(tile), -1).argmax(1), inner.shape[1:]), 1)
    peaks = surfaces[tile, y, x]

    def vertex(before: Array, after: Array) -> Array:
        offset: Array = (after - before) / (4 * peaks - 2 * (before + after) + 1e-6)
        return offset.clip(-0.5, 0.5)

    across = near[x] + vertex(surfaces[tile, y, x - 1], surfaces[tile, y, x + 1])
    down = near[y] + vertex(surfaces[tile, y - 1, x], surfaces[tile, y + 1, x])
    return centres, np.c_[across, down], np.maximum(peaks, 0) ** 4


def _fit(points: Array, shifts: Array, weights: Array, side: int) -> Array:
    """Return the homography that makes `shifts`, by iteratively reweighted least squares."""
    (x, y), ones, zeros = points.T - 0.5, np.ones(len(points)), np.zeros(len(points))
    design = np.array(
        [
            [x, y, ones, zeros, zeros, zeros, -x * x, -x * y],
            [zeros, zeros, zeros, x, y, ones, -x * y, -y * y],
        ]
    ).transpose(2, 0, 1)
    ridge = np.diag([1, 1, 0.01, 1, 1, 0.01, 10, 10]) * 1e-3  # few tiles cannot fix all eight
    robust = weights
    for scale_px in (4, 2, 1, 0.5, 0.25, 0.25):
        weighted = design * robust[:, None, None]
        normal = np.einsum("nki,nkj->ij", weighted, design) + ridge
        terms = np.linalg.solve(normal, np.einsum("nki,nk->i", weighted, shifts))
        errors_px = side * np.linalg.norm(design @ terms - shifts, axis=1)
        robust = weights / (1 + (errors_px / scale_px) ** 2)
    centring = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
    centred = np.eye(3) + np.append(terms, 0).reshape(3, 3)
    return np.asarray(np.linalg.inv(centring) @ centred @ centring)
