"""A whole picture in a small square, as Pillow would resize it, in a fraction of the time."""

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.bundles.manifest import Resampling

_BILINEAR = Image.Resampling.BILINEAR


def thumbnail(pixels: Pixels, side: int, resampling: Resampling) -> Pixels:
    """Squeeze the whole image into a square. Short sides are mirrored: enlarging would blur."""
    height, width = pixels.shape[:2]
    rows, size = pixels.reshape(height, -1), (min(width, side), min(height, side))
    if resampling == "box_bilinear":
        factor, gap = max(1, height // side), 1
        rows, extent = _reduce_rows(rows, factor), height / factor
    else:
        rows, extent, gap = _resize_rows(rows, size[1]), size[1], None
    image = Image.frombytes("RGB", (width, len(rows)), np.ascontiguousarray(rows).data)
    pixels = np.asarray(image.resize(size, _BILINEAR, (0, 0, width, extent), gap))
    if size == (side, side):
        return pixels
    missing = [((side - length) // 2, (side - length + 1) // 2) for length in pixels.shape[:2]]
    return np.pad(pixels, [*missing, (0, 0)], "symmetric")


def _resize_rows(rows: Pixels, count: int) -> Pixels:
    """Resize [height, bytes] to `count` rows, exactly as Pillow does with `reducing_gap=2`."""
    height, length = rows.shape
    factor = max(1, height // (2 * count))
    rows = _reduce_rows(rows, factor)
    # Pillow filters four channels at once much faster than one, and needs no copy of them.
    rows = np.pad(rows, [(0, 0), (0, -length % 4)]) if length % 4 else np.ascontiguousarray(rows)
    width = rows.shape[1] // 4
    image = Image.frombuffer("CMYK", (width, len(rows)), rows, "raw", "CMYK", 0, 1)
    image = image.resize((width, count), _BILINEAR, (0, 0, width, height / factor))
    return np.frombuffer(image.tobytes(), np.uint8).reshape(count, -1)[:, :length]


def _reduce_rows(rows: Pixels, factor: int) -> Pixels:
    """Average each `factor` rows of [height, bytes], and then any that are left."""
    if factor == 1:
        return rows
    (whole, left), length = divmod(len(rows), factor), rows.shape[1]
    reduced = np.empty((whole + bool(left), length), np.uint8)
    _average(rows[: whole * factor].reshape(whole, factor, length), reduced[:whole])
    if left:
        _average(rows[None, whole * factor :], reduced[whole:])
    return reduced


def _average(groups: Pixels, out: Pixels) -> None:
    """Average [groups, rows, bytes] over its rows, with the rounding of Pillow's `reduce`."""
    count = groups.shape[1]
    if count > 256:  # too many for 16 bits
        out[...] = np.asarray(Image.fromarray(groups.reshape(-1, out.shape[1])).reduce((1, count)))
        return
    sums = np.add.reduce(groups, 1, np.uint16)
    # Pillow multiplies by a reciprocal that is a little too small, unless it is exact.
    sums += count // 2 - (count.bit_count() > 1)
    np.floor_divide(sums, count, out, casting="unsafe")
