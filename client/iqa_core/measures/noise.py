"""The standard deviation of a plane's noise.

The filter is Immerkaer's (1996), which passes noise but no shading and no straight edge along an
axis. Its response is summed up robustly, so that the specimen's detail and hot pixels do not count.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_WINDOWS = 1 << 18
_FILTER, _FILTER_GAIN = np.outer([1.0, -2, 1], [1.0, -2, 1]), 6
_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_KEPT_DEVIATIONS, _DEVIATION_OF_KEPT = 3, 0.9866


def estimate_noise(
    colours: NDArray[Any], valid: NDArray[np.bool_] | None, limits: tuple[float, float]
) -> float | None:
    """In the units of the values; for several colours, the root of their mean variance.

    Args:
        colours: [colours, height, width].
        valid: [height, width], False for pixels to leave out.
        limits: Black and full scale. An area that is wholly at either shows no noise, and is left
            out.

    Returns:
        None if no 3 x 3 pixels are valid.
    """
    _, height, width = colours.shape
    every = -(-height * width // _MOST_WINDOWS)
    windows = [
        np.s_[row : height - 2 + row : every, column : width - 2 + column]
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


def _robust_variance(sizes: NDArray[np.float64]) -> float:
    """A median alone would move in steps, since counts are whole numbers."""
    if not sizes.size:
        return 0
    reach = _KEPT_DEVIATIONS * np.median(sizes) / _MEDIAN_OF_NORMAL
    return float(np.mean(sizes[sizes <= reach] ** 2) / _DEVIATION_OF_KEPT**2)
