"""Zeros that stand for no data, as drift correction, stitching or a broken transfer leave them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_MARGIN = 2  # pixels: interpolation blends the fill into the data beside it
_MAX_BOUNDARY = 0.1  # of the data. Thresholded objects have more outline than a frame has
_MIN_FLOOR = 0.25  # of the data's median
_SAMPLE_STRIDE = 4


def without_zero_fill(values: NDArray[Any], valid: Mask | None) -> Mask | None:
    """`valid`, [height, width], with zero fill set to False. None means that all are valid.

    Zeros are fill if they form solid areas that the data does not fade into. A background that was
    clipped or subtracted to zero is data.
    """
    sample = np.atleast_3d(values[::_SAMPLE_STRIDE, ::_SAMPLE_STRIDE])
    if values.dtype.kind == "b" or (sample.all() and values[-1].all() and values[:, -1].all()):
        return valid
    is_zero = np.asarray(~values.any(axis=2) if values.ndim == 3 else values == 0)
    if is_zero.all() or (valid is not None and not (is_zero & valid).any()):
        return valid
    fill = _blank_lines(is_zero)[:, None] | _blank_lines(is_zero.T)
    data = sample[sample != 0]
    if data.size and (is_zero & ~fill).any():
        floor, median = np.quantile(data.astype(float), (0.05, 0.5))
        if max(_MIN_FLOOR * median, 4 * data.dtype.kind.count("u")) < floor < median:
            solid = _dilate(~_dilate(~is_zero, 1), 1)
            if (_dilate(solid, _MARGIN) & ~is_zero).sum() < _MAX_BOUNDARY * (~is_zero).sum():
                fill |= solid
    if not fill.any():
        return valid
    has_data = ~_dilate(fill, _MARGIN)
    return has_data if valid is None else valid & has_data


def _blank_lines(is_zero: Mask) -> Mask:
    """The rows that are all zero, if the rows beside them are mostly not."""
    shares = is_zero.mean(axis=1)
    is_blank = shares == 1
    beside = (np.convolve(is_blank, np.ones(3))[1:-1] > 0) & ~is_blank
    is_abrupt = beside.any() and shares[beside].max() < (1 + is_zero.all(axis=0).mean()) / 2
    return np.asarray(is_blank & is_abrupt)


def _dilate(mask: Mask, radius: int) -> Mask:
    grown = mask.copy()
    for view in (grown, grown.T):
        for _ in range(radius):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return grown
