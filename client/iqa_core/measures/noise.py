"""The standard deviation of a plane's noise.

The filter is Immerkaer's (1996), which passes noise but no shading and no straight edge along an
axis. Its response is summed up robustly, so that the specimen's detail and hot pixels do not count.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FILTER, _FILTER_GAIN = np.outer([1.0, -2, 1], [1.0, -2, 1]), 6
_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_TRIM_SIGMAS, _TRIMMED_STD = 3, 0.9866


def estimate_noise(
    colours: NDArray[Any],
    valid: NDArray[np.bool_] | None,
    limits: tuple[float, float],
    max_windows: int = 1 << 18,
) -> float | None:
    """In the units of the values; for several colours, the root of their mean variance.

    Args:
        colours: [colours, height, width].
        valid: [height, width], False for pixels to leave out.
        limits: Black and full scale. An area that is wholly at either shows no noise, and is left
            out.
        max_windows: A larger plane is sampled at evenly spaced rows.

    Returns:
        None if no 3 x 3 pixels are valid.
    """
    _, height, width = colours.shape
    stride = -(-height * width // max_windows)
    windows = [
        np.s_[row : height - 2 + row : stride, column : width - 2 + column]
        for row in range(3)
        for column in range(3)
    ]
    is_valid = np.all([valid[window] for window in windows], 0) if valid is not None else np.True_
    if min(height, width) < 3 or not is_valid.any():
        return None
    variances = []
    for plane in colours:
        centres = plane[windows[4]].astype(float)
        response, is_flat = np.zeros_like(centres), np.ones(centres.shape, bool)
        with np.errstate(invalid="ignore", over="ignore"):  # only where it is not valid
            for weight, window in zip(_FILTER.flat, windows, strict=True):
                response += weight * plane[window]
                is_flat &= plane[window] == plane[windows[4]]
        is_clipped = is_flat & np.isin(centres, limits)
        variances.append(_robust_variance(abs(response[is_valid & ~is_clipped])))
    return float(np.sqrt(np.mean(variances))) / _FILTER_GAIN


def _robust_variance(magnitudes: NDArray[np.float64]) -> float:
    """A trimmed variance. The median alone would move in steps, since counts are integers."""
    if not magnitudes.size:
        return 0
    cutoff = _TRIM_SIGMAS * np.median(magnitudes) / _MEDIAN_OF_NORMAL
    return float(np.mean(magnitudes[magnitudes <= cutoff] ** 2) / _TRIMMED_STD**2)
