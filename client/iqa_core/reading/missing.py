"""Pixels and planes that a file declares missing, or never received."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError

Mask: TypeAlias = NDArray[np.bool_]

BACKGROUND = 128
"""Mid grey, against which both white and black artwork shows."""

MISSING_DATA = "missing_data"
"""The warning for a plane or a series of which part was never written."""

_BAND_PIXELS = 1 << 18


class MissingDataError(ImageError):
    """A plane was never recorded, or its data is absent. The file's other planes are sound."""


def with_gaps(samples: Array, missing: Array | bool) -> Array:
    """Return `samples`, [height, width, n], as a masked array if any are `missing`."""
    if not np.any(missing):
        return samples
    return np.ma.MaskedArray(samples, np.broadcast_to(np.atleast_3d(missing), samples.shape))


def find_valid(values: Array, alpha: Array | None = None) -> Mask | None:
    """Find the pixels that are not masked, NaN, infinite or fully transparent.

    Args:
        values: [height, width, channels]. In a masked array a pixel is missing if all its
            channels are masked, as one channel of a real colour may equal a no-data value.
        alpha: [height, width].

    Returns:
        [height, width], or None if every pixel is valid.
    """
    gaps = []
    if (masked := getattr(values, "mask", None)) is not None and np.any(masked):
        gaps.append(np.broadcast_to(masked, values.shape).all(axis=2))
    if values.dtype.kind == "f" and not (finite := np.isfinite(np.asarray(values))).all():
        gaps.append(~finite.all(axis=2))
    if alpha is not None and not np.asarray(alpha).all():
        gaps.append(np.asarray(alpha) == 0)
    if not any(gap.any() for gap in gaps):
        return None
    valid: Mask = ~np.logical_or.reduce(gaps)
    return valid


def fill_missing(pixels: Pixels, valid: Mask | None) -> Pixels:
    """Mirror the picture into its gaps, so that a network sees no specks and no false edges.

    Args:
        pixels: [height, width, 3].
        valid: [height, width], False where a pixel is missing.

    Returns:
        A filled copy, or `pixels` itself if nothing or everything is missing.
    """
    if valid is None or valid.all() or not valid.any():
        return pixels
    filled = np.array(pixels, order="C")
    whole = filled.view("V3")[..., 0]  # move three bytes at a time
    has_pixels = np.asarray(valid.any(axis=1))
    partial = np.flatnonzero(has_pixels & ~valid.all(axis=1))
    step = max(1, _BAND_PIXELS // valid.shape[1])
    for rows in (partial[at : at + step] for at in range(0, len(partial), step)):
        whole[rows] = np.take_along_axis(whole[rows], _mirror_sources(valid[rows]), axis=1)
    whole[~has_pixels] = whole[_mirror_sources(has_pixels[None])[0, ~has_pixels]]
    return filled


def _mirror_sources(valid: Mask) -> Array:
    """Return, for each pixel of each row, the valid column whose mirror image falls on it."""
    count = valid.shape[1]
    columns = np.arange(count, dtype=np.int32)

    def last(where: Mask) -> Array:
        return np.maximum.accumulate(np.where(where, columns, -1), axis=1)

    def following(where: Mask) -> Array:
        return np.asarray(count - 1 - last(where[:, ::-1])[:, ::-1])

    before, after = last(valid), following(valid)
    backwards = (after == count) | ((before >= 0) & (columns - before <= after - columns))
    edge = np.where(backwards, before, after)
    run = np.take_along_axis(following(~valid) - last(~valid) - 1, edge, axis=1)
    folded = (np.abs(columns - edge) - 1) % (2 * run)
    depth = np.minimum(folded, 2 * run - 1 - folded)
    return np.where(valid, columns, np.where(backwards, edge - depth, edge + depth))
