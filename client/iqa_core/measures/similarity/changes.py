"""Where the content of two registered images differs, whatever their blur and noise."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iqa_core.base.arrays import Array, Floats
from iqa_core.measures.similarity.filters import high_pass, pool, smooth

_CELL, _MARGIN = 6, 4
_KERNEL_SIDE, _KERNEL_SAMPLES = 9, 4000
_MIN_CONTRAST, _MIN_CHANGE = 3, 2  # levels
_MAX_RELATIVE_ERROR = 0.45  # unrelated detail gives about 1


def changed_cells(fixed: Floats, moving: Floats) -> tuple[Array, Array]:
    """Find the cells of two grey images that differ much more than the others do.

    The sharper image is first blurred to match the other, so camera shake is no change.

    Args:
        fixed: [height, width].
        moving: Registered to `fixed`, with its tones; NaN where it shows nothing.

    Returns:
        Two masks over a grid of cells: those that changed, and those that have any detail.
    """
    is_seen = np.isfinite(moving)
    pair = [smooth(high_pass(image, 8), 2) for image in (fixed, np.where(is_seen, moving, fixed))]
    target, predicted = min(
        ((target, _filtered_like(source, target)) for target, source in (pair, pair[::-1])),
        key=lambda fit: np.abs(fit[0] - fit[1]).mean() / (np.abs(fit[0]).mean() + 1e-3),
    )
    error = np.sqrt(pool(np.square(target - predicted), _CELL))
    contrast = np.sqrt(smooth(pool(np.square(target) + np.square(predicted), _CELL)))
    inner = np.pad(is_seen[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN], _MARGIN)
    is_inside = pool(inner, _CELL) > 0.99
    has_detail = is_inside & (contrast > _MIN_CONTRAST)
    if not has_detail.any():
        return has_detail, has_detail
    # The closer the rest agrees, the fainter the change that counts.
    noise = min(np.median(error[is_inside]), _MIN_CONTRAST)
    relative_error = np.median(error[has_detail] / contrast[has_detail])
    tolerance = min(_MAX_RELATIVE_ERROR, 0.1 + 6 * relative_error) * contrast
    return is_inside & (error > _MIN_CHANGE + 2 * noise + tolerance), has_detail


def _filtered_like(source: Floats, target: Floats) -> Floats:
    """Return `source` under the small kernel that brings it closest to `target`."""
    padded = np.pad(source, _KERNEL_SIDE // 2, mode="edge")
    step = max(1, math.isqrt(source.size // _KERNEL_SAMPLES))
    patches = sliding_window_view(padded, (_KERNEL_SIDE,) * 2)[::step, ::step]
    design = patches.reshape(-1, _KERNEL_SIDE**2).astype(np.float64)
    normal = design.T @ design
    normal += np.eye(len(normal)) * (1e-3 * normal[0, 0] + 1)
    kernel = np.linalg.solve(normal, design.T @ (target - source)[::step, ::step].ravel())
    filtered, (height, width) = source.copy(), source.shape
    for (y, x), weight in np.ndenumerate(kernel.reshape(_KERNEL_SIDE, -1).astype(np.float32)):
        filtered += weight * padded[y : y + height, x : x + width]
    return filtered
