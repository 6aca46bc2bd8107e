"""All that QC measures in one plane, from its raw values. docs/qc.md has the formulas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqa_core.base.errors import ImageError
from iqa_core.measures.clipping import value_limits
from iqa_core.measures.detail import Floats, to_grey, within_single_precision
from iqa_core.measures.noise import estimate_noise
from iqa_core.measures.qc.blur import measure_blur
from iqa_core.measures.qc.debris import Candidate, Mask, find_candidates
from iqa_core.measures.qc.illumination import Surface, Tilt, evaluate, fit_backgrounds, fit_tilt
from iqa_core.measures.qc.morphology import bin_pixels, dilate
from iqa_core.measures.specks import remove_specks
from iqa_core.reading.frames import Box

MIN_SIDE = 32
_BIN = 4  # pixels
_BLOCK = 8  # bins: about a cell
_COARSE_SIDE = 104  # about as many bins as shading and debris are measured on
_NOISE_WINDOWS = 1 << 13
_ROUNDING_NOISE = 12**-0.5
_FIXED_PATTERN = 0.001  # of the level: what binning leaves of a sensor's uneven response
_MIN_DETECTION_SIDE = 24  # bins; on a coarser grid, vignetting would count as an object
_MIN_CLIPPED_RANGE = 100  # counts; in a narrower range, many pixels share the top value by chance
_MAX_STRETCH_CLIPPING = 0.02
_MIN_BACKGROUND = 2  # times the noise


@dataclass(frozen=True)
class Region:
    """A part of a field."""

    box: Box
    area: float
    """The share of the field that it covers, which may be much less than its box does."""


@dataclass(frozen=True)
class Debris:
    """The most prominent object of one shape."""

    contrast: float
    """Against its surroundings, in counts."""
    cell_contrast: float
    """`PlaneMeasures.signal` of the rest of the field."""
    region: Region


@dataclass(frozen=True)
class PlaneMeasures:
    """A plane's measures, which are all that its verdict needs. Levels are in its own counts."""

    size: tuple[int, int]
    blur: float
    """In pixels."""
    saturated: Region
    saturation_level: float
    """Pixels at this value, in any colour, are saturated."""
    noise: float
    signal: float
    """The contrast of a typical object."""
    structure: float
    """The strongest object's contrast, in standard deviations of the noise at its scale."""
    is_dark_specimen: bool
    """Whether objects are darker than the background, as in bright field."""
    backgrounds: tuple[Surface, Surface]
    """Taking the specimen to be bright, and dark. Its channel decides which holds."""
    roughness: tuple[float, float]
    """The mean distance of the log of the background from each of those."""
    tilt: Tilt
    debris: tuple[tuple[Debris, Debris], tuple[Debris, Debris]]
    """For a bright specimen and a dark one: a blob and a fibre."""
    is_stretched: bool
    """Whether the values run from exactly black to exactly full scale."""
    has_missing_pixels: bool


def measure_plane(
    values: NDArray[Any], valid: NDArray[np.bool_] | None = None, full_scale: int | None = None
) -> PlaneMeasures:
    """Measure one plane.

    Args:
        values: [height, width] or [height, width, colours], of any real type.
        valid: [height, width], False for pixels to leave out. NaN and zero fill always are.
        full_scale: The largest value that the camera gives, if it is known.

    Raises:
        ImageError: It has too few pixels.
    """
    height, width = values.shape[:2]
    grey, (left, top), is_valid = _without_gaps(to_grey(values, valid))
    inside = values[top : top + grey.shape[0], left : left + grey.shape[1]]
    level, is_saturated, is_stretched = _find_saturation(inside, is_valid, full_scale)

    def region(mask: Mask | None, scale: int) -> Region:
        if mask is None or not (count := np.count_nonzero(mask)):
            return Region((0, 0, width, height), 0.0)
        rows, columns = (np.flatnonzero(mask.any(axis=axis))[[0, -1]].tolist() for axis in (1, 0))
        x, y = left + columns[0] * scale, top + rows[0] * scale
        right, bottom = left + (columns[1] + 1) * scale, top + (rows[1] + 1) * scale
        return Region((x, y, right - x, bottom - y), int(count) / mask.size)

    grey, unit = within_single_precision(remove_specks(grey))
    binned = bin_pixels(grey, _BIN)
    rounding = _ROUNDING_NOISE / unit if values.dtype.kind != "f" else 0
    noise = estimate_noise(grey[None], is_valid, (0, level / unit), _NOISE_WINDOWS) or 0
    noise = max(noise, rounding, 1e-6 * float(abs(binned).max()), 1e-20)
    edges = _laplacian(binned)

    factor = max(1, min(round(np.sqrt(binned.size) / _COARSE_SIDE), min(binned.shape) // _BLOCK))
    coarse = bin_pixels(binned, factor)
    floor = _MIN_BACKGROUND * noise
    backgrounds, roughness = fit_backgrounds(coarse, floor)
    above, below = (coarse + floor - evaluate(each, coarse.shape) for each in backgrounds)
    contrasts = _block_contrasts(binned)
    detectable = 2 * noise
    signal = _typical_contrast(contrasts, detectable)

    def describe(found: Candidate) -> Debris:
        covered = _blocks_touching(found.mask, factor, contrasts.shape)
        rest = _typical_contrast(contrasts[~covered], detectable)
        return Debris(found.contrast * unit, rest * unit, region(found.mask, _BIN * factor))

    in_counts = [(mean + float(np.log(unit)), *shape) for mean, *shape in backgrounds]
    bright, dark = (find_candidates(residual) for residual in (above, -below))
    return PlaneMeasures(
        size=(width, height),
        blur=measure_blur(grey, np.pad(edges * edges, 1), _BIN),
        saturated=region(is_saturated, 1),
        saturation_level=level,
        noise=noise * unit,
        signal=signal * unit,
        structure=_structure(binned, edges, noise, rounding),
        is_dark_specimen=bool(np.median(above) > -np.median(below)),
        backgrounds=(in_counts[0], in_counts[1]),
        roughness=roughness,
        tilt=fit_tilt(coarse, signal, detectable),
        debris=((describe(bright[0]), describe(bright[1])), (describe(dark[0]), describe(dark[1]))),
        is_stretched=is_stretched,
        has_missing_pixels=is_valid is not None or grey.shape != (height, width),
    )


def _without_gaps(grey: NDArray[Any]) -> tuple[NDArray[Any], tuple[int, int], Mask | None]:
    """Crop away a missing border, and fill other gaps. Also returns the crop's origin and mask."""
    origin, is_valid = (0, 0), None
    if grey.dtype.kind == "f" and np.isnan(grey).any():
        is_known = ~np.isnan(grey)
        if not is_known.any():
            raise ImageError("all of its pixels are missing")
        rows, columns = (np.flatnonzero(is_known.any(axis=axis)) for axis in (1, 0))
        crop = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        grey, origin, is_valid = grey[crop], (int(columns[0]), int(rows[0])), is_known[crop]
        grey = np.where(is_valid, grey, np.median(grey[is_valid]))
    if min(grey.shape) < MIN_SIDE:
        size = "{1} x {0}".format(*grey.shape)
        raise ImageError(f"{size} pixels is too small to judge; a side needs {MIN_SIDE}")
    return grey, origin, is_valid


def _find_saturation(
    values: NDArray[Any], valid: Mask | None, full_scale: int | None
) -> tuple[float, Mask | None, bool]:
    """The saturation level, the pixels at it, and whether the values span the whole scale."""
    pixels = values if valid is None else values[valid]
    low, high = pixels.min(), pixels.max()
    ends = np.array([low, high])
    black, white = value_limits(ends, full_scale)
    # Many cameras clip below their bit depth, and then pixels pile up at the highest value.
    span = float(high) - float(low)
    if high != white and span <= (0 if values.dtype.kind == "f" else _MIN_CLIPPED_RANGE):
        return float(white), None, False
    is_top = values == high
    is_top = is_top.any(axis=2) if is_top.ndim == 3 else is_top
    is_top = is_top if valid is None else is_top & valid
    if high != white and np.count_nonzero(is_top) < 1e-4 * is_top.size + 4:
        return float(white), None, False
    is_stretched = bool(low == black and high == white and is_top.mean() < _MAX_STRETCH_CLIPPING)
    return float(high), is_top, is_stretched


def _laplacian(image: Floats) -> Floats:
    """Each inner pixel less the mean of its four neighbours."""
    neighbours = image[2:, 1:-1] + image[:-2, 1:-1] + image[1:-1, 2:] + image[1:-1, :-2]
    return np.asarray(image[1:-1, 1:-1] - neighbours / 4)


def _structure(binned: Floats, edges: Floats, noise: float, rounding: float) -> float:
    """The peak of the Laplacian over its noise, at bins of 4, 8 and 16 pixels."""
    min_noise = max(rounding / 2, _FIXED_PATTERN * abs(float(binned.mean())))
    peak = 0.0
    for side in (_BIN, 2 * _BIN, 4 * _BIN):
        peak = max(peak, float(abs(edges).max()) / (1.25**0.5 * max(noise / side, min_noise)))
        if min(binned.shape) < 2 * _MIN_DETECTION_SIDE or side == 4 * _BIN:
            break
        binned = bin_pixels(binned, 2)
        edges = _laplacian(binned)
    return peak


def _block_contrasts(binned: Floats) -> Floats:
    """The range of values in each block."""
    rows, columns = binned.shape[0] // _BLOCK, binned.shape[1] // _BLOCK
    bands = binned[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, -1)
    high, low = (
        extreme(bands, axis=1).T.reshape(columns, _BLOCK, rows) for extreme in (np.max, np.min)
    )
    return np.asarray((high.max(axis=1) - low.min(axis=1)).T)


def _typical_contrast(contrasts: Floats, detectable: float) -> float:
    """The median, weighted by contrast above the noise, so that empty blocks do not count."""
    if not contrasts.size:
        return 0.0
    ordered = np.sort(contrasts, axis=None)
    weights = np.cumsum(np.maximum(ordered - max(detectable, ordered[len(ordered) // 4]), 0))
    return float(ordered[np.searchsorted(weights, weights[-1] / 2) if weights[-1] else -1])


def _blocks_touching(mask: Mask, factor: int, shape: tuple[int, ...]) -> Mask:
    """The blocks in or beside the mask, whose pixels are `factor` bins wide."""
    touched = np.zeros(shape, bool)
    rows, columns = (places * factor // _BLOCK for places in np.nonzero(mask))
    touched[np.minimum(rows, shape[0] - 1), np.minimum(columns, shape[1] - 1)] = True
    return dilate(touched, 1)
