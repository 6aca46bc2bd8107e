"""Hot pixels, dead pixels and cosmic rays.

A median filter would remove them, and with them beads and puncta just when those are sharpest.
Light that came through a lens spills into the next pixels, so only what does not is replaced.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLED_ROWS = 32
_STRIP_ROWS = 256  # so that a strip stays in the processor's cache
_MIN_STEP_RATIO = 8  # times the step that the specimen and the noise exceed at one pixel in 100
_RING = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
# A spot is real if three neighbours rise by a tenth as much as it does, and four by a fiftieth.
_SPILL = {3: 1 / 10, 4: 1 / 50}
_BATCH = 1 << 16


def remove_specks(grey: NDArray[Any]) -> NDArray[Any]:
    """`grey`, [height, width], with each speck set to its surroundings. It is copied if need be."""
    candidates = _find_candidates(grey)
    cleaned = grey
    for start in range(0, len(candidates), _BATCH):
        rows, columns = np.divmod(candidates[start : start + _BATCH], grey.shape[1])
        background = np.sort(_ring(grey, rows, columns, 3))[:, 4]
        height = grey[rows, columns] - background
        spill = np.sort(
            (_ring(grey, rows, columns, 1) - background[:, None]) * np.sign(height)[:, None]
        )
        is_speck = np.any([spill[:, -n] < share * abs(height) for n, share in _SPILL.items()], 0)
        if is_speck.any():
            cleaned = grey.copy() if cleaned is grey else cleaned
            cleaned[rows[is_speck], columns[is_speck]] = background[is_speck]
    return cleaned


def _find_candidates(grey: NDArray[Any]) -> NDArray[np.intp]:
    """The flat indices of pixels beside a step in their column that is both large and abrupt."""
    height, width = grey.shape
    stride = max(1, height // _SAMPLED_ROWS)
    sampled = _abs_difference(grey[1::stride], grey[:-1:stride])
    wide = np.nan_to_num(
        np.minimum(sampled[:, 1:], sampled[:, :-1])
    ).ravel()  # no speck is in these
    rank = len(wide) * 99 // 100
    limit = _MIN_STEP_RATIO * np.partition(wide, rank)[rank].item()
    found = []
    for top in range(0, height - 1, _STRIP_ROWS):
        strip = grey[top : top + _STRIP_ROWS + 1]
        steps = _abs_difference(strip[1:], strip[:-1])
        if not steps.max() <= limit:  # NaN too
            above = np.flatnonzero(steps > limit) + top * width
            found += [above, above + width]
    if not found:
        return np.empty(0, np.intp)
    candidates, flat = np.concatenate(found), grey.ravel()
    up, own, down = (flat.take(candidates + shift, mode="wrap") for shift in (-width, 0, width))
    return np.compress(abs(2 * own.astype(float) - up - down) > limit, candidates)


def _abs_difference(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    difference: NDArray[Any] = np.maximum(first, second)
    difference -= np.minimum(first, second)
    return difference.view(difference.dtype.str.replace("i", "u"))  # a signed type may overflow


def _ring(
    grey: NDArray[Any], rows: NDArray[np.intp], columns: NDArray[np.intp], radius: int
) -> NDArray[np.float64]:
    """[pixels, 8]: the values around each pixel, mirrored at the edges."""

    def mirrored(places: NDArray[np.intp], axis: int) -> NDArray[np.intp]:
        last = grey.shape[axis] - 1
        return np.asarray(last - abs(last - abs(places[:, None] + radius * _RING[:, axis])))

    return np.asarray(grey[mirrored(rows, 0), mirrored(columns, 1)], np.float64)
