"""Which sample values are black and white."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqa_core.base.arrays import Array, Pixels

PLANES_SAMPLED = 16
_VALUES_SAMPLED = 1 << 18
_CAMERA_SCALES = (255, 1023, 4095, 16383, 65535)
_SHIFTED_SCALES = (255 << 8, 255 << 4, 255 << 2)
_LEAST_REACH, _LEAST_SPAN = 1 / 4, 1 / 16  # of the full range; data under either is windowed
_CAMERA_FLOOR, _CAMERA_REACH = 0.25, 0.6  # data that spans this much of a camera's range uses it
_HEADROOM = 1.05


@dataclass(frozen=True)
class Window:
    black: float
    white: float
    rescaled: bool = False
    """It comes from the data, not from their type."""

    def apply(self, samples: Array) -> Pixels:
        if samples.dtype == np.uint8 and (self.black, self.white) == (0, 255):
            return samples
        exact: Any = np.float32 if samples.dtype.itemsize <= 2 else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            levels = (samples.astype(exact) - self.black) * (255 / (self.white - self.black))
        pixels: Pixels = np.nan_to_num(levels.clip(0, 255) + 0.5, copy=False).astype(np.uint8)
        return pixels


def full_window(dtype: np.dtype[Any], full_scale: int | None) -> Window:
    return Window(0, full_scale or (np.iinfo(dtype).max if dtype.kind in "iu" else 1))


def choose_window(planes: Iterable[Array], full_scale: int | None = None) -> Window:
    """One window for all `planes`: their type's full range, unless they fill little of it."""
    sampled = [_sample(plane) for plane in planes]
    dtype = sampled[0][0].dtype
    full = full_window(dtype, full_scale)
    values, dimmest, brightest = (_finite(parts) for parts in zip(*sampled, strict=True))
    if (
        dtype.kind == "b"
        or dtype == np.uint8
        or not (values.size and dimmest.size and brightest.size)
    ):
        return full

    # A 16-bit container may hold few photons, so small integers are no sign of 8-bit origin there.
    may_be_bytes = dtype.itemsize > 2 or dtype.kind == "f"
    for white in (full.white, *(_CAMERA_SCALES + _SHIFTED_SCALES)[0 if may_be_bytes else 1 :]):
        if _is_stretched_from_8_bits(values, white, dtype):
            return Window(0, white)

    low, high = float(np.quantile(brightest, 0.0005)), float(np.quantile(dimmest, 0.9999))
    if high <= low:  # flat, or a few specks on nothing
        low, high = float(values.min()), float(values.max())
        return Window(low, high, True) if high > low else full
    slack = 0.05 * full.white if dtype.kind == "f" else 0
    if low >= -slack:
        if (
            _LEAST_REACH * full.white <= high <= full.white + slack
            and high - low >= _LEAST_SPAN * full.white
        ):
            return full
        for white in _CAMERA_SCALES:
            if low <= _CAMERA_FLOOR * white and _CAMERA_REACH * white <= high <= white:
                return Window(0, white, True)
    return Window(low, low + (high - low) * _HEADROOM, True)


def spread_out(count: int) -> list[int]:
    """Which of a stack's planes to look at."""
    return sorted({round(n) for n in np.linspace(0, count - 1, PLANES_SAMPLED)})


def fill_gaps(samples: Array) -> Array:
    """Give NaN and infinity the nearest finite value in their row, so that they make no specks."""
    is_finite = np.isfinite(samples)
    columns = np.arange(samples.shape[1]).reshape(1, -1, 1)
    before = np.maximum.accumulate(np.where(is_finite, columns, -1), axis=1)
    nearest = np.where(before >= 0, before, is_finite.argmax(axis=1, keepdims=True))
    return np.take_along_axis(samples, nearest, axis=1)


def _sample(plane: Array) -> tuple[Array, Array, Array]:
    """Some values, and the least and greatest of each one's 2 x 2 block, which ignore hot pixels
    and dead ones."""
    step = max(1, math.isqrt(plane.shape[0] * plane.shape[1] // _VALUES_SAMPLED))
    if min(plane.shape[:2]) < 2:
        return plane.flatten(), plane.flatten(), plane.flatten()
    sides = (slice(0, -1, step), slice(1, None, step))
    block = np.stack([plane[rows, columns] for rows in sides for columns in sides])
    return block[0].flatten(), block.min(axis=0).ravel(), block.max(axis=0).ravel()


def _finite(parts: tuple[Array, ...]) -> Array:
    values = np.concatenate(parts).astype(np.float64)
    return values[np.isfinite(values)]


def _is_stretched_from_8_bits(values: Array, white: float, dtype: np.dtype[Any]) -> bool:
    """Such a picture must score as its 8-bit form does, however dark it is."""
    if values.min() < 0 or values.max() > white:
        return False
    rounding = 0.51 * 255 / white if white > 255 else 1e-4
    rounding += 0.07 if dtype == np.float16 else 0
    levels = values * (255 / white)
    return bool(levels.max() >= 1 and np.abs(levels - levels.round()).max() <= rounding)


def intensity_range(planes: Sequence[Any] | Array) -> tuple[float, float]:
    """The values that scoring takes as black and white for a stack of `planes`.

    Pass it as `intensity_range=` when you score planes or regions one by one, so that their scores
    compare. A plane is [height, width] or [height, width, 3]; at most 16 are read.
    """

    def read(number: int) -> Array:
        plane = np.asarray(planes[number])
        if plane.ndim not in (2, 3) or (plane.ndim == 2 and plane.shape[1] in (3, 4)):
            raise ValueError(f"a plane cannot have shape {plane.shape}; put one image in a list")
        return plane

    window = choose_window(map(read, spread_out(len(planes))))
    return float(window.black), float(window.white)
