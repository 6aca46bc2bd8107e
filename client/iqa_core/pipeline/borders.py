"""Finding the subject: what is left of a picture without its plain canvas, border or letterbox."""

from typing import NamedTuple

import numpy as np

from iqa_core.base.arrays import Array, Pixels
from iqa_core.bundles.thresholds import BorderThresholds

_LINES_AT_ONCE = 32


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def of(self, image: Array) -> Array:
        return image[self.top : self.top + self.height, self.left : self.left + self.width]


def subject_box(pixels: Pixels, thresholds: BorderThresholds) -> Box:
    """Find the box inside a picture's plain borders, of any colour.

    A blown sky and a black shadow are plain too, and are faults. So a side is trimmed only if it
    ends in a straight edge, mirrors the opposite side, or is part of a canvas around a cut-out.
    """
    box = Box(0, 0, pixels.shape[1], pixels.shape[0])
    for _ in range(thresholds.max_nested):
        top, bottom, left, right = margins = _margins(box.of(pixels), thresholds)
        if not any(margins):
            break
        box = Box(
            box.left + left, box.top + top, box.width - left - right, box.height - top - bottom
        )
    return _at_least(box, pixels, thresholds.min_side)


def valid_box(valid: Array, min_side: int) -> Box:
    """Find the smallest box around the true part of a 2-D mask, widened to `min_side`."""
    rows, columns = (np.flatnonzero(valid.any(axis)).tolist() for axis in (1, 0))
    box = Box(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
    return _at_least(box, valid, min_side)


def _margins(pixels: Pixels, thresholds: BorderThresholds) -> list[int]:
    """How much to trim from the top, bottom, left and right."""
    plain = [_plain_lines(side, thresholds.tolerance) for side in _sides(pixels)]
    top, bottom, left, right = plain
    if not any(plain) or top + bottom >= pixels.shape[0] or left + right >= pixels.shape[1]:
        return [0] * 4
    between = _sides(pixels[:, left : pixels.shape[1] - right])[:2]
    between += _sides(pixels[top : pixels.shape[0] - bottom])[2:]
    inner = pixels[top : pixels.shape[0] - bottom, left : pixels.shape[1] - right]
    is_canvas = all(plain) and _is_cutout(inner, pixels[0, 0], thresholds)
    margins = []
    for side, count in enumerate(plain):
        is_mirrored = count > thresholds.ringing_pixels and abs(count - plain[side ^ 1]) <= 1
        edge = count and _straight_edge(between[side], count, thresholds)
        margins.append(edge or (count if is_canvas or is_mirrored else 0))
    if (greys := thresholds.missing_data_greys) and np.count_nonzero(margins) == 1:
        colour = _sides(pixels)[np.argmax(margins)][0, 0]
        if greys[0] <= colour.min() <= greys[1] and np.ptp(colour) <= thresholds.tolerance:
            return [0] * 4
    top, bottom, left, right = margins
    return margins if top + bottom < pixels.shape[0] and left + right < pixels.shape[1] else plain


def _sides(pixels: Pixels) -> list[Pixels]:
    """Views whose first line is the picture's top, bottom, left and right edge."""
    turned = pixels.swapaxes(0, 1)
    return [pixels, pixels[::-1], turned, turned[::-1]]


def _plain_lines(side: Pixels, tolerance: float) -> int:
    green = side[0, :: 8 * max(1, side.shape[1] // 64), 1].tolist()  # settles most photos quickly
    if max(green) - min(green) > 2 * tolerance:
        return 0
    colour = side[0, 0].astype(np.int16)
    if np.abs(side[0, ::8] - colour).max() > tolerance:
        return 0
    for start in range(0, len(side), _LINES_AT_ONCE):
        lines = side[start : start + _LINES_AT_ONCE, ::2]
        differs = (np.abs(lines - colour) > tolerance).any((1, 2))
        if differs.any():
            return start + int(differs.argmax())
    return len(side)


def _straight_edge(side: Pixels, plain: int, thresholds: BorderThresholds) -> int:
    """The first line of the picture, if it starts all along the border at once; else 0."""
    first, last = max(0, plain - 2), plain + thresholds.ringing_pixels + 2
    gaps = np.abs(side[first:last] - side[0, 0].astype(np.int16)).max(2)
    typical = np.median(gaps, axis=1)
    contrast = typical.max()
    line = int((typical > 0.5 * contrast).argmax())
    before = max(0, line - 2)
    is_sudden = contrast > thresholds.tolerance and typical[before] < 0.3 * contrast
    is_straight = np.mean(gaps[before] < max(2 * thresholds.tolerance, 0.3 * contrast)) > 0.85
    return first + line if is_sudden and is_straight else 0


def _is_cutout(inner: Pixels, canvas: Pixels, thresholds: BorderThresholds) -> bool:
    """Whether `inner` stands out from its canvas, where a lamp in the dark would fade into it."""
    step = max(1, min(inner.shape[:2]) // 128)
    gaps = np.abs(inner[::step, ::step] - canvas.astype(np.int16)).max(2)
    return bool(
        (gaps > thresholds.cutout_contrast).sum() > 0.6 * (gaps > thresholds.tolerance).sum()
    )


def _at_least(box: Box, image: Array, min_side: int) -> Box:
    def widen(start: int, size: int, whole: int) -> tuple[int, int]:
        length = min(max(size, min_side), whole)
        return min(max(0, start - (length - size) // 2), whole - length), length

    left, width = widen(box.left, box.width, image.shape[1])
    top, height = widen(box.top, box.height, image.shape[0])
    return Box(left, top, width, height)
