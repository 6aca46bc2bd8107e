"""Step 1: from pixels to the views that the networks take."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from iqa_core.base.arrays import Array, Floats, Pixels, Tensors
from iqa_core.base.limits import MIN_SIDE
from iqa_core.bundles.manifest import (
    CELL_MIDDLE,
    CELL_VALID,
    COLORS,
    FRAME,
    LARGE_THUMBNAIL,
    PIXELS,
    SCALE,
    THUMBNAIL,
    TONES,
    Grid,
    Manifest,
)
from iqa_core.pipeline.borders import Box, subject_box, valid_box
from iqa_core.pipeline.emptiness import is_nearly_blank, is_solid_shape
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_core.reading import fill_missing

TONE_LEVELS = (4, 8, 12, 16, 20, 28, 40, 56, 80, 110, 140, 170, 200, 225, 242, 250)
_BELOW_TONE_LEVELS = np.array(TONE_LEVELS) - 1
COLOR_FEATURES = 44
_COLOR_QUANTILES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_SCALE_SIDES = (512, 2048)
_MIDDLE_DEVIATION = 0.2  # of each side


def nothing_to_judge(pixels: Pixels) -> set[str]:
    """Return the warnings that stand in for a score, if any."""
    if min(pixels.shape[:2]) < MIN_SIDE:
        return {"too_small"}
    height, width = pixels.shape[:2]
    first = pixels[0, 0]
    if first.tobytes() != pixels[height // 2, width // 2].tobytes():  # settles nearly every photo
        return set()
    first_row = np.tile(first, (width, 1))
    if (pixels[::16, ::16] != first).any() or any((row != first_row).any() for row in pixels):
        return set()
    return {"blank"}


def preprocess(pixels: Pixels, manifest: Manifest, valid: Array | None = None) -> Tensors:
    """Make every view, and what fusion needs to know of how they were made.

    Args:
        pixels: [height, width, 3], with something to judge.
        manifest: Says which views its stages take.
        valid: [height, width], false where pixels are missing.

    Returns:
        Tensors by name. `PIXELS` is the part to judge, left unpadded for `cut` or
        `tiling.run_tiled` to take from.
    """
    framed = frame(pixels, manifest, valid)
    return framed | small_views(framed[PIXELS], manifest)


def frame(pixels: Pixels, manifest: Manifest, valid: Array | None = None) -> Tensors:
    """Crop to the part to judge, and return `PIXELS`, `FRAME` and `CELL_VALID`."""
    box, is_blank = Box(0, 0, pixels.shape[1], pixels.shape[0]), False
    if valid is not None and valid.any():
        box = valid_box(valid, manifest.borders.min_side)
        valid = box.of(valid)
        pixels = fill_missing(box.of(pixels), valid)
    if manifest.framing == "subject":
        subject, is_blank = find_subject(pixels, manifest)
        box = subject._replace(left=box.left + subject.left, top=box.top + subject.top)
        pixels, valid = subject.of(pixels), None if valid is None else subject.of(valid)
    shares = _valid_shares(valid, box, manifest.grid.cell).reshape(-1, 1)
    return {PIXELS: pixels, FRAME: np.array([*box, is_blank], np.int32), CELL_VALID: shares}


def find_subject(pixels: Pixels, manifest: Manifest) -> tuple[Box, bool]:
    """Return the part to judge, without any plain border, and whether there is nothing to see."""
    whole, blank = Box(0, 0, pixels.shape[1], pixels.shape[0]), manifest.blank
    subject = subject_box(pixels, manifest.borders)
    has_canvas = subject.width < whole.width and subject.height < whole.height
    is_shape = has_canvas and is_solid_shape(subject.of(pixels), pixels[0, 0], blank)
    if not is_shape and is_nearly_blank(pixels, blank):
        return whole, True
    if subject != whole and is_nearly_blank(subject.of(pixels), blank):
        return whole, not has_canvas  # with canvas all around, its outline is what there is to see
    return subject, False


def small_views(pixels: Pixels, manifest: Manifest) -> Tensors:
    """Return those views of the whole picture, such as its thumbnail, that the stages take."""
    views: Tensors = {}
    resampling = manifest.thumbnail_resampling
    if manifest.thumbnail_side:
        views[THUMBNAIL] = thumbnail(pixels, manifest.thumbnail_side, resampling)[None]
    if spec := manifest.views.get(LARGE_THUMBNAIL):
        views[LARGE_THUMBNAIL] = thumbnail(pixels, spec.shape[1], resampling)[None]
    for name, make in ((SCALE, scale), (TONES, tones), (COLORS, colors)):
        if name in manifest.views:
            views[name] = make(pixels)[None]
    if CELL_MIDDLE in manifest.views:
        views[CELL_MIDDLE] = nearness_to_middle(pixels, manifest.grid.cell)
    return views


def grid_shape(height: int, width: int, cell: int) -> tuple[int, int]:
    """Return the rows and columns of cells that cover a picture; the last ones may overhang."""
    return -(-height // cell), -(-width // cell)


def cell_middles(side: int, cell: int) -> Array:
    """Return the centre, in pixels along one side, of each cell's part inside the picture."""
    starts = np.arange(0, side, cell)
    return np.asarray((starts + np.minimum(starts + cell, side)) / 2)


def cut(pixels: Pixels, grid: Grid, rows: range, columns: range) -> Pixels:
    """Return the `PIXELS` tensor for a block of cells. Beyond its edges the image is mirrored."""
    spans = [
        (r.start * grid.cell - grid.border, r.stop * grid.cell + grid.border)
        for r in (rows, columns)
    ]
    (top, bottom), (left, right) = spans
    height, width = pixels.shape[:2]
    block = np.empty((bottom - top, right - left, 3), np.uint8)
    for to_rows, from_rows in _mirrored(top, bottom, height):
        for to_columns, from_columns in _mirrored(left, right, width):
            block[to_rows, to_columns] = pixels[from_rows, from_columns]
    if grid.layout == "dense":
        return block[None]
    side = grid.cell + 2 * grid.border
    patches = sliding_window_view(block, (side, side, 3))[:: grid.cell, :: grid.cell]
    return np.ascontiguousarray(patches.reshape(-1, side, side, 3))


def cut_whole(pixels: Pixels, grid: Grid) -> Pixels:
    """Return the `PIXELS` tensor for all of a picture's cells."""
    rows, columns = grid_shape(pixels.shape[0], pixels.shape[1], grid.cell)
    return cut(pixels, grid, range(rows), range(columns))


def scale(pixels: Pixels) -> Floats:
    """Return [1]: from 0 for an image viewed pixel for pixel, to 1 for one viewed much reduced."""
    side = math.sqrt(pixels.shape[0] * pixels.shape[1])
    low, high = map(math.log, _SCALE_SIDES)
    return np.array([min(max((math.log(side) - low) / (high - low), 0), 1)], np.float32)


def tones(pixels: Pixels) -> Floats:
    """Return the share of the picture that is darker than each grey of `TONE_LEVELS`."""
    red, green, blue = _sample(pixels, 128).astype(np.uint32, order="C")
    grey = (19595 * red + 38470 * green + 7471 * blue + 2**15) >> 16  # BT.601, as in Pillow
    counts = np.bincount(grey.ravel(), minlength=256).cumsum().astype(np.float32)
    shares: Floats = counts[_BELOW_TONE_LEVELS] / counts[-1]
    return shares


def colors(pixels: Pixels) -> Floats:
    """Summarise the colours of some 4,000 pixels, which shows a cast or a coarse palette.

    Returns:
        [COLOR_FEATURES]: quantiles of red, green, blue, two chromaticities and saturation; then
        how ragged the histogram of green is, and its share in the 16 commonest levels.
    """
    sample = np.ascontiguousarray(_sample(pixels, 64)).reshape(3, -1)
    red, green, blue = channels = (sample + np.float32(16)) / 271  # the offset steadies shadows
    total, saturation = red + green + blue, 1 - channels.min(0) / channels.max(0)
    planes = [red, green, blue, (red - blue) / total, (2 * green - red - blue) / total, saturation]
    quantiles = np.sort(planes)[:, (_COLOR_QUANTILES * len(red)).astype(int)]
    shares = np.bincount(sample[1], minlength=256) / len(red)
    palette = np.abs(np.diff(shares)).sum() / 2, np.sort(shares)[-16:].sum()
    return np.append(quantiles, palette).astype(np.float32)


def nearness_to_middle(pixels: Pixels, cell: int) -> Floats:
    """Return [cells, 1]: a Gaussian centred on the picture, where a subject usually is."""
    down, across = (_gaussian(side, cell) for side in pixels.shape[:2])
    return np.asarray((down[:, None] * across).reshape(-1, 1), np.float32)


@functools.lru_cache(maxsize=256)
def _gaussian(side: int, cell: int) -> Array:
    offsets = cell_middles(side, cell) / side - 0.5
    return np.asarray(np.exp(-0.5 * (offsets / _MIDDLE_DEVIATION) ** 2))


def _sample(pixels: Pixels, count: int) -> Pixels:
    """Return a [3, rows, columns] view of evenly spaced pixels, `count` or more along a side."""
    down, across = (max(1, side // count) for side in pixels.shape[:2])
    return pixels[::down, ::across].transpose(2, 0, 1)


def _valid_shares(valid: Array | None, box: Box, cell: int) -> Floats:
    if valid is None or not valid.any():
        return np.ones(grid_shape(box.height, box.width, cell), np.float32)
    shares: Array = np.asarray(Image.fromarray(valid).convert("L").reduce(cell), np.float32) / 255
    # A cell that is mostly missing would be judged by what was filled in.
    return np.where(shares >= shares.max() / 2, shares.clip(1e-3), np.float32(0))


def _mirrored(start: int, stop: int, size: int) -> list[tuple[slice, slice]]:
    """Return (target, source) slices that copy `start` to `stop` of an endlessly mirrored axis."""
    runs = []
    for copy in range(start // size, -(-stop // size)):
        first, last = max(start, copy * size), min(stop, (copy + 1) * size)
        low, high = first - copy * size, last - copy * size
        source = slice(-1 - low, -1 - high, -1) if copy % 2 else slice(low, high, 1)
        runs.append((slice(first - start, last - start), source))
    return runs
