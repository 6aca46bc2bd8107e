"""Pixels at black, and at the camera's full scale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MIN_BITS = 8
# Some cameras keep 8, 10, 12 or 14 bits at the top of 16.
_SHIFTED_SCALES = {(0xFFFF >> spare) << spare for spare in (2, 4, 6, 8)}


def value_limits(pixels: NDArray[Any], full_scale: int | None) -> tuple[float, float]:
    """Black and full scale, for finite `pixels` of any shape. The values decide, not their type.

    Unless `full_scale` holds them all, it is that of the smallest bit depth that does: a 12-bit
    camera that saturates gives exactly 4095, and one that does not has nothing clipped.
    """
    low, high = float(pixels.min()), float(pixels.max())
    black = 0 if low >= 0 else np.iinfo(pixels.dtype).min if pixels.dtype.kind == "i" else -np.inf
    if full_scale and high <= full_scale:
        return black, full_scale
    if pixels.dtype.kind in "bf" and high <= 1:
        return black, 1
    if pixels.dtype == np.int8 or high in _SHIFTED_SCALES:
        return black, max(high, np.iinfo(np.int8).max)
    return black, 2 ** max(_MIN_BITS, int(np.ceil(high)).bit_length()) - 1


def clipped_shares(colours: NDArray[Any], limits: tuple[float, float]) -> tuple[float, float]:
    """The shares of pixels that are black in every colour, and at full scale in any.

    Args:
        colours: [colours, ...].
        limits: From `value_limits`.
    """
    black, white = map(np.float64, limits)  # a narrow type may not hold them
    low, high = (colours == black).all(axis=0), (colours == white).any(axis=0)
    return np.count_nonzero(low) / low.size, np.count_nonzero(high) / high.size
