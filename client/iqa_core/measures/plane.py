"""Numbers with a physical meaning, from one plane's raw values. docs/focus.md defines them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqa_core.measures.clipping import clipped_shares, value_limits
from iqa_core.measures.detail import is_measurable, measure_detail
from iqa_core.measures.noise import estimate_noise
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.reading import Plane

_DIGITS = 6


def measure(plane: Plane) -> dict[str, float | None]:
    """`measure_values` of a plane. A whole slide is not read, and has None for each.

    Raises:
        ImageError: The plane cannot be decoded.
    """
    if plane.is_slide:
        return dict.fromkeys(MEASURE_KEYS)
    raw = plane.raw()
    return measure_values(raw.values, raw.valid, raw.full_scale)


def measure_values(
    values: NDArray[Any], valid: NDArray[np.bool_] | None = None, full_scale: int | None = None
) -> dict[str, float | None]:
    """Measure focus, noise and clipping.

    Args:
        values: [height, width] or [height, width, colours], of any real type.
        valid: [height, width], False for pixels to leave out. NaN and infinity always are.
        full_scale: The largest value that the camera gives, if it is known.

    Returns:
        `focus` (0 or more, with no unit), `noise` (a standard deviation, in the units of `values`),
        and `clipped_low` and `clipped_high` (shares of the valid pixels, 0 to 1). A measure is None
        if there are too few pixels for it.
    """
    colours = np.moveaxis(np.atleast_3d(values), -1, 0)
    if values.dtype.kind == "f":
        is_finite = np.asarray(is_measurable(colours).all(axis=0))
        valid = is_finite if valid is None else valid & is_finite
    pixels = colours if valid is None or valid.all() else colours[:, valid]
    if not pixels.size:
        return dict.fromkeys(MEASURE_KEYS)
    limits = value_limits(pixels, full_scale)
    noise = estimate_noise(colours, valid, limits)
    results = _focus(values, valid), noise, *clipped_shares(pixels, limits)
    return {
        name: value and significant(value)
        for name, value in zip(MEASURE_KEYS, results, strict=True)
    }


def significant(value: float) -> float:
    """Rounded to as many digits as single precision can vouch for."""
    return float(f"{value:.{_DIGITS}g}")


def _focus(values: NDArray[Any], valid: NDArray[np.bool_] | None) -> float | None:
    detail = measure_detail(values, valid)
    energy, light, samples = (
        float(sums.sum(dtype=float)) for sums in (detail.energy, detail.light, detail.samples)
    )
    if samples and energy <= 0:
        return 0.0
    return energy * samples / light**2 if light**2 else None
