"""Step 1: from pixels to the views that the networks take."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from iqa_core.base.arrays import Floats, Pixels, Tensors
from iqa_core.base.limits import MIN_SIDE
from iqa_core.bundles.manifest import PIXELS, SCALE, THUMBNAIL, Grid, Manifest

_SCALE_SIDES = (512, 2048)


def nothing_to_judge(pixels: Pixels) -> set[str]:
    """The warnings that stand in for a score, if any."""
    if min(pixels.shape[:2]) < MIN_SIDE:
        return {"too_small"}
    first_row = np.tile(pixels[0, 0], (pixels.shape[1], 1))
    if (pixels[::16, ::16] != pixels[0, 0]).any() or any(
        (row != first_row).any() for row in pixels
    ):
        return set()
    return {"blank"}


def preprocess(pixels: Pixels, manifest: Manifest) -> Tensors:
    """Every view. `PIXELS` is left unpadded, for `cut` or `tiling.run_tiled` to take from."""
    views: Tensors = {PIXELS: pixels}
    if manifest.thumbnail_side:
        views[THUMBNAIL] = thumbnail(pixels, manifest.thumbnail_side)[None]
    if SCALE in manifest.views:
        views[SCALE] = scale(pixels)[None]
    return views


def grid_shape(height: int, width: int, cell: int) -> tuple[int, int]:
    return -(-height // cell), -(-width // cell)


def cut(pixels: Pixels, grid: Grid, rows: range, columns: range) -> Pixels:
    """The `PIXELS` tensor for a block of cells. Beyond its edges the image is mirrored."""
    spans = [
        (r.start * grid.cell - grid.border, r.stop * grid.cell + grid.border)
        for r in (rows, columns)
    ]
    (top, bottom), (left, right) = spans
    height, width = pixels.shape[:2]
    block = np.empty((bottom - top, right - left, 3), np.uint8)
    down = slice(max(0, -top), min(bottom, height) - top)
    across = slice(max(0, -left), min(right, width) - left)
    block[down, across] = pixels[max(0, top) : bottom, max(0, left) : right]
    row_numbers, column_numbers = _mirrored(top, bottom, height), _mirrored(left, right, width)
    for outside in (slice(0, down.start), slice(down.stop, None)):
        block[outside, across] = pixels[row_numbers[outside], max(0, left) : right]
    for outside in (slice(0, across.start), slice(across.stop, None)):
        block[:, outside] = pixels[row_numbers[:, None], column_numbers[outside]]
    if grid.layout == "dense":
        return block[None]
    side = grid.cell + 2 * grid.border
    patches = sliding_window_view(block, (side, side, 3))[:: grid.cell, :: grid.cell]
    return np.ascontiguousarray(patches.reshape(-1, side, side, 3))


def cut_whole(pixels: Pixels, grid: Grid) -> Pixels:
    rows, columns = grid_shape(pixels.shape[0], pixels.shape[1], grid.cell)
    return cut(pixels, grid, range(rows), range(columns))


def thumbnail(pixels: Pixels, side: int) -> Pixels:
    """The whole image squeezed into a square. Short sides are mirrored: enlarging would blur."""
    height, width = pixels.shape[:2]
    if height > side:
        # Seen as one grey image three times as wide, the array is shrunk with no copy made of it.
        rows = Image.fromarray(np.ascontiguousarray(pixels).reshape(height, width * 3))
        rows = rows.resize((width * 3, side), Image.Resampling.BILINEAR, reducing_gap=2)
        pixels = np.asarray(rows).reshape(side, width, 3)
    if width > side:
        size = (side, len(pixels))
        pixels = np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR))
    if pixels.shape[:2] == (side, side):
        return pixels
    missing = [((side - size) // 2, (side - size + 1) // 2) for size in pixels.shape[:2]]
    return np.pad(pixels, [*missing, (0, 0)], "symmetric")


def scale(pixels: Pixels) -> Floats:
    """From 0, for an image that is viewed pixel for pixel, to 1 for one viewed much reduced."""
    side = math.sqrt(pixels.shape[0] * pixels.shape[1])
    return np.interp([math.log(side)], np.log(_SCALE_SIDES), (0, 1)).astype(np.float32)


def _mirrored(start: int, stop: int, size: int) -> np.typing.NDArray[np.intp]:
    folded = np.arange(start, stop) % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
