"""Which sample values are black and white. It follows from the values, not from their type."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqa_core.base.arrays import Array, Pixels
from iqa_core.base.errors import ImageError
from iqa_core.reading.missing import Mask, find_valid

PLANES_SAMPLED = 16
_VALUES_SAMPLED = 1 << 18
_CAMERA_SCALES = (255, 1023, 4095, 16383, 65535)
# Largest first, as a dark picture's coarse steps also fit the finer ones.
_STRETCHED_SCALES = (
    *(2**bits - 1 for bits in (64, 63, 32, 31)),
    *(65535, 255 << 8, 32767, 16383, 4095, 255 << 4, 1023, 255 << 2),
)
_OVERSHOOT = 0.05  # of a range, as filters and networks leave in floats
_WIDE_OVERSHOOT = 1 / 3  # as added noise or a wider gamut leaves
_UNIT_MIN_HIGH, _UNIT_MIN_SPAN = 1 / 4, 1 / 16  # grey that covers this much of 0 to 1 uses it
_CAMERA_MAX_LOW, _CAMERA_MIN_HIGH = (
    0.25,
    0.6,
)  # grey that spans this much of a camera's range uses it
_LEVELS_MIN_HIGH = 8  # floats under this are radiances or standard scores, not 8-bit levels
_HEADROOM = 1.05
_LEVEL_TOLERANCE = 0.1  # of an 8-bit level, which float16 keeps
_RESCALED = "rescaled_intensity"
_NORMALISATIONS = {  # mean and standard deviation
    "ImageNet": ((0.485, 0.456, 0.406), (0.229, 0.224, 0.225)),
    "CLIP": ((0.48145466, 0.4578275, 0.40821073), (0.26862954, 0.26130258, 0.27577711)),
}


@dataclass(frozen=True)
class Window:
    black: float
    white: float
    warning: str | None = None
    """Set where the range is a guess."""

    def apply(self, samples: Array) -> Pixels:
        if samples.dtype == np.uint8 and (self.black, self.white) == (0, 255):
            return samples
        exact: Any = np.float32 if samples.dtype.itemsize <= 2 else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            levels = (samples.astype(exact) - self.black) * (255 / (self.white - self.black))
        pixels: Pixels = np.nan_to_num(levels.clip(0, 255) + 0.5, copy=False).astype(np.uint8)
        return pixels


@dataclass(frozen=True)
class _Sample:
    values: Array
    block_min: Array
    """The minimum of each value's 2 x 2 block, which ignores hot pixels."""
    block_max: Array
    """The maximum, which ignores dead ones."""
    fits_bytes: bool
    """Every valid value, sampled or not, is from 0 to 255."""
    is_colour: bool


def full_window(dtype: np.dtype[Any], full_scale: int | None) -> Window:
    return Window(0, full_scale or (np.iinfo(dtype).max if dtype.kind in "iu" else 1))


def choose_window(
    planes: Iterable[tuple[Array, Mask | None]],
    full_scale: int | None = None,
    stretch_colour: bool = False,
) -> Window:
    """Choose one window for all `planes`, by the table in docs/images.md.

    Args:
        planes: Each one's values, [height, width, channels], and which pixels are valid.
        full_scale: The value of white, if the file states a bit depth.
        stretch_colour: Stretch colour floats that fit no usual range, which hides their exposure.

    Raises:
        ImageError: There are such floats, and they may not be stretched.
    """
    sampled = [_sample(np.asarray(values), valid) for values, valid in planes]
    dtype, is_colour = sampled[0].values.dtype, sampled[0].is_colour
    values = np.concatenate([sample.values for sample in sampled]).astype(np.float64)
    if dtype.kind == "b" or dtype == np.uint8 or not values.size:
        return full_window(dtype, full_scale)
    stated = full_scale if full_scale != full_window(dtype, None).white else None
    if stated and (values.max() <= stated if is_colour else _has_8_bit_steps(values, 0, stated)):
        return Window(0, stated)
    if window := _window_of_8_bit_picture(values, dtype, all(s.fits_bytes for s in sampled)):
        return window

    must_fit = is_colour and dtype.kind == "f" and not stretch_colour
    if must_fit and (name := _known_normalisation(values)):
        mean, std = _NORMALISATIONS[name]
        raise ImageError(
            f"its colours are normalised with {name}'s statistics; "
            f"pass mean={mean} and std={std} to undo that"
        )

    low = float(np.quantile(_concatenated(sample.block_max for sample in sampled), 0.0005))
    high = float(np.quantile(_concatenated(sample.block_min for sample in sampled), 0.9999))
    is_flat = high <= low  # or a few specks on nothing
    if is_flat:
        low, high = float(values.min()), float(values.max())
    if window := (_colour_window if is_colour else _grey_window)(low, high):
        return window
    if high == low:
        return Window(0, 1 if abs(high) <= 1 else abs(high))
    if must_fit:
        raise ImageError(
            f"its colours run from {low:.3g} to {high:.3g}, which fits no usual range; if they are "
            "normalised, pass mean= and std=, or else give the values of black and white as "
            "intensity_range= or --range"
        )
    return Window(low, high if is_flat else low + (high - low) * _HEADROOM, _RESCALED)


def intensity_range(planes: Sequence[Any] | Array) -> tuple[float, float]:
    """Find the values that scoring takes as black and white for a stack.

    Pass the result as `intensity_range=` when you score planes or regions one by one, so that
    their scores compare.

    Args:
        planes: Each is [height, width] or [height, width, 3]. At most 16 are read.

    Returns:
        Black and white, in the planes' own units.

    Raises:
        ValueError: A plane has another shape, as when one image is passed for a stack.
    """

    def read(number: int) -> tuple[Array, Mask | None]:
        plane = np.asanyarray(planes[number])
        if plane.ndim not in (2, 3) or (plane.ndim == 2 and plane.shape[1] in (3, 4)):
            raise ValueError(f"a plane cannot have shape {plane.shape}; put one image in a list")
        plane = np.atleast_3d(plane)
        values, alpha = (plane[..., :3], plane[..., 3]) if plane.shape[2] == 4 else (plane, None)
        return values, find_valid(values, alpha)

    window = choose_window(map(read, sample_indices(len(planes))), stretch_colour=True)
    return float(window.black), float(window.white)


def sample_indices(count: int) -> list[int]:
    """Return the indices of up to 16 evenly spaced planes, out of `count`."""
    return sorted({round(n) for n in np.linspace(0, count - 1, PLANES_SAMPLED)})


def _window_of_8_bit_picture(values: Array, dtype: np.dtype[Any], fits: bool) -> Window | None:
    """Return the range of an 8-bit picture in a wider type, which must score as the original."""
    if dtype.kind == "f" and _has_8_bit_steps(values, 0, 1):
        return Window(0, 1)
    if fits and (values == values.round()).all():
        return Window(0, 255)
    if values.min() < 0:
        is_signed = dtype.kind == "f" and _has_8_bit_steps(values, -1, 1)
        return Window(-1, 1, "signed_range") if is_signed else None
    white = next((w for w in _STRETCHED_SCALES if _has_8_bit_steps(values, 0, w)), None)
    return Window(0, white) if white else None


def _known_normalisation(values: Array) -> str | None:
    """Name the statistics that make interleaved RGB values 8-bit levels again, if any do.

    Without this test, a normalised picture of middle tones would pass for one from -1 to 1.
    """
    if values.size % 3 or np.ptp(colours := values.reshape(-1, 3)[::16], axis=0).min() == 0:
        return None
    for name, (mean, std) in _NORMALISATIONS.items():
        levels = (colours * std + mean) * 255
        if np.abs(levels - levels.round().clip(0, 255)).max() < _LEVEL_TOLERANCE:
            return name
    return None


def _has_8_bit_steps(values: Array, black: float, white: float) -> bool:
    if values.min() < black or values.max() > white:
        return False
    step = (white - black) / 255
    if white > 1:
        tolerance: Any = max(0.51, step * 1e-4)  # rounded to integers, or to single precision
    elif (values == values.astype(np.float16)).all():
        tolerance = np.abs(values) / 255 + step * 1e-4  # float16 and bfloat16 keep few digits
    else:
        tolerance = step * 1e-4
    levels = (values - black) / step
    return bool(levels.max() >= 0.9 and (np.abs(levels - levels.round()) <= tolerance / step).all())


def _colour_window(low: float, high: float) -> Window | None:
    """Return the smallest usual range that holds the values, so that a dark photo stays dark."""
    if low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT:
        return Window(0, 1)
    if high <= 1 + _WIDE_OVERSHOOT and low >= -_WIDE_OVERSHOOT * min(high, 1):
        return Window(0, 1, _RESCALED)
    if low < 0 and max(-low, high) <= 1 + 2 * _OVERSHOOT:
        return Window(-1, 1, "signed_range")
    for white in _CAMERA_SCALES:
        max_high = white * (1 + _OVERSHOOT) if white == 255 else white
        if low >= -_OVERSHOOT * white and _LEVELS_MIN_HIGH <= high <= max_high:
            return Window(0, white, None if white in (255, 65535) else _RESCALED)
    return None


def _grey_window(low: float, high: float) -> Window | None:
    """Return a usual range only if the values fill it, as grey may be a measurement."""
    is_unit = low >= -_OVERSHOOT and _UNIT_MIN_HIGH <= high <= 1 + _OVERSHOOT
    if is_unit and high - low >= _UNIT_MIN_SPAN:
        return Window(0, 1)
    for white in _CAMERA_SCALES:
        if 0 <= low <= _CAMERA_MAX_LOW * white and _CAMERA_MIN_HIGH * white <= high <= white:
            return Window(0, white, None if white == 65535 else _RESCALED)
    return None


def _sample(plane: Array, valid: Mask | None) -> _Sample:
    count = plane.shape[0] * plane.shape[1] if valid is None else np.count_nonzero(valid)
    step = max(1, math.isqrt(count // _VALUES_SAMPLED))
    sides = (slice(0, -1, step), slice(1, None, step))
    corners = [(rows, columns) for rows in sides for columns in sides]
    block = np.stack([plane[corner] for corner in corners])
    if valid is not None:
        block = block[:, np.logical_and.reduce([valid[corner] for corner in corners])]
    if not block.size:  # a single row, or valid pixels that stand alone
        block = (plane if valid is None else plane[valid])[None]

    def within_bytes(values: Array) -> bool:
        return not values.size or bool(values.min() >= 0 and values.max() <= 255)

    fits = within_bytes(block) and within_bytes(plane if valid is None else plane[valid])
    block_min, block_max = block.min(axis=0).ravel(), block.max(axis=0).ravel()
    return _Sample(block[0].flatten(), block_min, block_max, fits, plane.shape[2] >= 3)


def _concatenated(parts: Iterable[Array]) -> Array:
    return np.concatenate(list(parts)).astype(np.float64)
