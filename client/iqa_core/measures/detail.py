"""How much fine detail a plane holds, region by region, with its noise left out.

It is the squared gradient (Brenner et al. 1976) of a slightly smoothed plane. As in Vollath's
autocorrelation (1987), each square is a product of two sets of pixels, here the even and the odd
columns. They see the same specimen but not the same noise, so the noise averages to zero.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from iqa_core.measures.specks import remove_specks
from iqa_core.measures.zero_fill import without_zero_fill

MIN_SIDE = 16
"""A smaller plane has no detail that can be measured."""
_MAX_VALUE = 1e30  # past this a value is a mark for no data, and its fourth power would overflow
_CELL = 16  # the minimum side of a region
_MAX_REGIONS = 64  # along a side
_STEP = 4  # pixels between samples
_OVERLAP = 9  # rows after its first that a sample depends on
_STRIP_ROWS = 256  # so that a strip stays in the processor's cache

# The two kernels across have one centre and one width, and no pixel in common.
_DOWN = np.array([1, 1, 2, 2, 1, 1], np.float32) / 8
_EVEN = np.array([1, 0, 7, 0, 7, 0, 1, 0], np.float32) / 16
_ODD = np.array([0, 1, 0, 2, 0, 1, 0, 0], np.float32) / 4
_ACROSS = np.reshape([_EVEN + _ODD, _EVEN - _ODD], (4, _STEP)) / 2

Floats: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Detail:
    """Sums over each region's samples, [rows, columns], in the units of the raw values."""

    energy: Floats
    """Of squared differences. Where there is only noise it may be negative."""
    variance: Floats
    """Of `energy`, as far as noise causes it."""
    light: Floats
    samples: Floats
    """How many there are."""
    region_size: int
    """A region's side in pixels. Regions start at the top left; the last ones may overhang."""
    reach: tuple[int, int]
    """The rows and columns that have room for a sample. One more may be a sliver at the edge."""


def measure_detail(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> Detail:
    """Measure one plane.

    Args:
        values: [height, width] or [height, width, colours], of any real type. Colours are averaged.
        valid: [height, width], False for pixels to leave out. NaN, infinity and zero fill always
            are.
    """
    height, width = values.shape[:2]
    sums = np.zeros((4, -(-height // _CELL), -(-width // _CELL)), np.float32)
    unit = 1.0
    if min(height, width) >= MIN_SIDE:
        grey, unit = within_single_precision(remove_specks(to_grey(values, valid)))
        for top in range(0, height - _OVERLAP, _STRIP_ROWS):
            measured = _measure_samples(grey[top : top + _STRIP_ROWS + _OVERLAP])
            strip = sum_blocks(measured, _CELL // _STEP)
            sums[:, top // _CELL :][:, : strip.shape[1], : strip.shape[2]] = strip
    cells = -(-max(sums.shape[1:]) // _MAX_REGIONS)
    energy, variance, light, samples = sum_blocks(sums, cells).astype(float)
    size = cells * _CELL
    reach = (height - _OVERLAP - 1) // size + 1, (width - _OVERLAP - 2) // size + 1
    return Detail(energy * unit**2, variance * unit**4, light * unit, samples, size, reach)


def is_measurable(values: NDArray[Any]) -> NDArray[np.bool_]:
    """False for NaN, infinity and the vast numbers that stand for them."""
    return np.asarray(abs(values) < np.float64(_MAX_VALUE))


def sum_blocks(grids: Floats, side: int) -> Floats:
    """Sums over squares of the last two of three axes. The last squares may overhang."""
    count, height, width = grids.shape
    rows, columns = -(-height // side), -(-width // side)
    padded = np.zeros((count, rows * side, columns * side), grids.dtype)
    padded[:, :height, :width] = grids
    ones = np.ones(side, grids.dtype)
    bands = ones @ padded.reshape(count, rows, side, -1)
    return np.asarray(bands.reshape(count, rows, columns, side) @ ones)


def _measure_samples(grey: NDArray[Any]) -> Floats:
    """[4, rows, columns]: the fields of `Detail`, at every fourth pixel."""
    signal, noise = _smooth(grey)
    squares, noise_squares = _squared_gradient(signal), _squared_gradient(noise)
    energy, variance = squares - noise_squares, 4 * squares * noise_squares
    samples = np.stack([energy, variance, signal[:-1, :-1], np.ones_like(energy)])
    if grey.dtype.kind == "f":
        samples[:, np.isnan(energy)] = 0
    return samples


def to_grey(values: NDArray[Any], valid: NDArray[np.bool_] | None) -> NDArray[Any]:
    """The mean of the colours, [height, width], with NaN for invalid pixels and for zero fill."""
    valid = without_zero_fill(values, valid)
    colours = np.moveaxis(np.atleast_3d(values), -1, 0)
    if colours.dtype.kind == "b":
        colours = colours.view(np.uint8)
    if colours.dtype.kind == "f":
        is_finite = np.asarray(is_measurable(colours).all(axis=0))
        valid = is_finite if valid is None else valid & is_finite
        colours = colours.astype(np.promote_types(colours.dtype, np.float32), copy=False)
    if valid is not None and not valid.all():
        colours = np.where(valid, colours, np.float32("nan"))
    if len(colours) > 1:
        first = colours[0].astype(np.promote_types(colours.dtype, np.float32))
        return np.asarray(sum(colours[1:], first) / len(colours))
    return np.asarray(colours[0], colours.dtype.newbyteorder("="))


def within_single_precision(grey: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The plane in a unit in which its fourth powers neither overflow nor vanish, and that unit."""
    if grey.dtype.itemsize <= 2:
        return grey, 1
    ends = np.fmin.reduce(grey, axis=None), np.fmax.reduce(grey, axis=None)
    _, exponent = np.frexp(np.nan_to_num(max(abs(float(end)) for end in ends)))
    unit = 2.0 ** max(int(exponent), -100)
    return (grey / unit, unit) if abs(exponent) > 16 else (grey, 1)


def _smooth(grey: NDArray[Any]) -> Floats:
    """[2, rows, columns]: half the sum of the two smoothed planes, and half their difference.

    The filters are matrix products, which are several times faster than sums of strided slices.
    """
    padded = np.empty((len(grey), (grey.shape[1] + 1) // _STEP * _STEP), np.float32)
    padded[:, -1] = 0  # it has no weight, and the plane may end before it
    padded[:, : grey.shape[1]] = grey[:, : padded.shape[1]]
    rows = _DOWN @ sliding_window_view(padded, len(_DOWN), axis=0)[::_STEP].swapaxes(1, 2)
    halves = _ACROSS @ rows.reshape(len(rows), -1, _STEP).swapaxes(1, 2)
    return np.asarray(halves[:, 0::2, :-1] + halves[:, 1::2, 1:]).swapaxes(0, 1)


def _squared_gradient(image: Floats) -> Floats:
    down, across = image[1:, :-1] - image[:-1, :-1], image[:-1, 1:] - image[:-1, :-1]
    down *= down
    across *= across
    down += across
    return down
