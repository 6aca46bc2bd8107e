"""Finding the subject: what is left of a picture without its plain canvas, border or letterbox."""

from typing import NamedTuple

import numpy as np

from iqa_core.base.arrays import Array, Pixels

_PLAIN = 4  # levels by which a canvas may vary, as it does in a JPEG
_RINGING = 16  # pixels before an edge in which a JPEG's canvas is no longer plain
_STANDS_OUT = 24  # levels between a cut-out and its canvas
_LEAST_SIDE = 64
_NESTED_BORDERS = 2
_LINES_AT_ONCE = 32


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def of(self, image: Array) -> Array:
        return image[self.top : self.top + self.height, self.left : self.left + self.width]


def subject_box(pixels: Pixels) -> Box:
    """The picture inside plain borders of any colour.

    A blown sky and a black shadow are plain too, and are faults. So a side is trimmed only if it
    ends in a straight edge, mirrors the opposite side, or is part of a canvas around a cut-out.

    Args:
        pixels: [height, width, 3].

    Returns:
        A box of at least 64 pixels a side, or the picture's own size if that is less.
    """
    box = Box(0, 0, pixels.shape[1], pixels.shape[0])
    for _ in range(_NESTED_BORDERS):
        top, bottom, left, right = margins = _margins(box.of(pixels))
        if not any(margins):
            break
        box = Box(
            box.left + left, box.top + top, box.width - left - right, box.height - top - bottom
        )
    return _not_too_small(box, pixels)


def valid_box(valid: Array) -> Box:
    """The smallest box, of at least 64 pixels a side, around the true part of a 2-D mask."""
    rows, columns = (np.flatnonzero(valid.any(axis)).tolist() for axis in (1, 0))
    box = Box(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
    return _not_too_small(box, valid)


def _margins(pixels: Pixels) -> list[int]:
    """How much to trim from the top, bottom, left and right."""
    plain = [_plain_lines(side) for side in _sides(pixels)]
    top, bottom, left, right = plain
    if not any(plain) or top + bottom >= pixels.shape[0] or left + right >= pixels.shape[1]:
        return [0] * 4
    between = _sides(pixels[:, left : pixels.shape[1] - right])[:2]
    between += _sides(pixels[top : pixels.shape[0] - bottom])[2:]
    edges = [
        count and _straight_edge(side, count) for side, count in zip(between, plain, strict=True)
    ]
    inner = pixels[top : pixels.shape[0] - bottom, left : pixels.shape[1] - right]
    is_canvas = all(plain) and _stands_out(inner, pixels[0, 0])
    margins = []
    for side, count in enumerate(plain):
        is_mirrored = count > _RINGING and abs(count - plain[side ^ 1]) <= 1
        margins.append(edges[side] or (count if is_canvas or is_mirrored else 0))
    top, bottom, left, right = margins
    return margins if top + bottom < pixels.shape[0] and left + right < pixels.shape[1] else plain


def _sides(pixels: Pixels) -> list[Pixels]:
    """Views whose first line is the picture's top, bottom, left and right edge."""
    turned = pixels.swapaxes(0, 1)
    return [pixels, pixels[::-1], turned, turned[::-1]]


def _plain_lines(side: Pixels) -> int:
    colour = side[0, 0].astype(np.int16)
    if np.abs(side[0, ::8] - colour).max() > _PLAIN:
        return 0
    for start in range(0, len(side), _LINES_AT_ONCE):
        lines = side[start : start + _LINES_AT_ONCE, ::2]
        differs = (np.abs(lines - colour) > _PLAIN).any((1, 2))
        if differs.any():
            return start + int(differs.argmax())
    return len(side)


def _straight_edge(side: Pixels, plain: int) -> int:
    """The first line of the picture, if it starts all along the border at once; else 0."""
    first = max(0, plain - 2)
    gaps = np.abs(side[first : plain + _RINGING + 2] - side[0, 0].astype(np.int16)).max(2)
    typical = np.median(gaps, axis=1)
    contrast = typical.max()
    line = int((typical > 0.5 * contrast).argmax())
    before = max(0, line - 2)
    is_sudden = contrast > _PLAIN and typical[before] < 0.3 * contrast
    is_straight = np.mean(gaps[before] < max(2 * _PLAIN, 0.3 * contrast)) > 0.85
    return first + line if is_sudden and is_straight else 0


def _stands_out(inner: Pixels, canvas: Pixels) -> bool:
    """A lamp in the dark fades into its surroundings, and a cut-out does not."""
    step = max(1, min(inner.shape[:2]) // 128)
    gaps = np.abs(inner[::step, ::step] - canvas.astype(np.int16)).max(2)
    return bool((gaps > _STANDS_OUT).sum() > 0.6 * (gaps > _PLAIN).sum())


def _not_too_small(box: Box, image: Array) -> Box:
    def widen(start: int, size: int, whole: int) -> tuple[int, int]:
        wanted = min(max(size, _LEAST_SIDE), whole)
        return min(max(0, start - (wanted - size) // 2), whole - wanted), wanted

    left, width = widen(box.left, box.width, image.shape[1])
    top, height = widen(box.top, box.height, image.shape[0])
    return Box(left, top, width, height)
