"""Step 1: from pixels to the views that the networks take."""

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
from iqa_core.reading import fill_missing

TONE_LEVELS = (4, 8, 12, 16, 20, 28, 40, 56, 80, 110, 140, 170, 200, 225, 242, 250)
COLOR_FEATURES = 44
_COLOR_QUANTILES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_SCALE_SIDES = (512, 2048)
_MIDDLE_DEVIATION = 0.2  # of each side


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


def preprocess(pixels: Pixels, manifest: Manifest, valid: Array | None = None) -> Tensors:
    """Every view, and what fusion needs to know of how they were made.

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
    """The first half of `preprocess`: `PIXELS`, `FRAME` and `CELL_VALID`."""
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
    """The part to judge, without any plain border, and whether there is nothing to see."""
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
    """The second half of `preprocess`: those views of the whole that the stages take."""
    views: Tensors = {}
    if manifest.thumbnail_side:
        views[THUMBNAIL] = thumbnail(pixels, manifest.thumbnail_side)[None]
    if spec := manifest.views.get(LARGE_THUMBNAIL):
        views[LARGE_THUMBNAIL] = thumbnail(pixels, spec.shape[1])[None]
    for name, make in ((SCALE, scale), (TONES, tones), (COLORS, colors)):
        if name in manifest.views:
            views[name] = make(pixels)[None]
    if CELL_MIDDLE in manifest.views:
        views[CELL_MIDDLE] = nearness_to_middle(pixels, manifest.grid.cell)
    return views


def grid_shape(height: int, width: int, cell: int) -> tuple[int, int]:
    """The rows and columns of cells that cover a picture; the last ones may overhang."""
    return -(-height // cell), -(-width // cell)


def cell_middles(side: int, cell: int) -> Array:
    """Along one side, in pixels: the middle of the part of each cell that is in the picture."""
    starts = np.arange(0, side, cell)
    return np.asarray((starts + np.minimum(starts + cell, side)) / 2)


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
    """The `PIXELS` tensor for all of a picture's cells."""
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


def tones(pixels: Pixels) -> Floats:
    """The share of the picture that is darker than each grey of `TONE_LEVELS`."""
    down, across = (max(1, side // 128) for side in pixels.shape[:2])
    counts = Image.fromarray(pixels[::down, ::across]).convert("L").histogram()
    darker = np.cumsum([0, *counts], dtype=np.float32)
    shares: Floats = darker[list(TONE_LEVELS)] / darker[-1]
    return shares


def colors(pixels: Pixels) -> Floats:
    """Summarise the colours of some 4,000 pixels, which shows a cast or a coarse palette.

    Returns:
        [COLOR_FEATURES]: quantiles of red, green, blue, two chromaticities and saturation; then
        how ragged the histogram of green is, and its share in the 16 commonest levels.
    """
    down, across = (max(1, side // 64) for side in pixels.shape[:2])
    sample = pixels[::down, ::across].transpose(2, 0, 1).reshape(3, -1)
    red, green, blue = channels = (sample + np.float32(16)) / 271  # the offset steadies shadows
    total, saturation = red + green + blue, 1 - channels.min(0) / channels.max(0)
    planes = [red, green, blue, (red - blue) / total, (2 * green - red - blue) / total, saturation]
    quantiles = np.sort(planes)[:, (_COLOR_QUANTILES * len(red)).astype(int)]
    shares = np.bincount(sample[1], minlength=256) / len(red)
    palette = np.abs(np.diff(shares)).sum() / 2, np.sort(shares)[-16:].sum()
    return np.append(quantiles, palette).astype(np.float32)


def nearness_to_middle(pixels: Pixels, cell: int) -> Floats:
    """[cells, 1]: a bell over the picture, which is high where a subject usually is."""
    places = (cell_middles(side, cell) / side - 0.5 for side in pixels.shape[:2])
    bells = (np.exp(-0.5 * (place / _MIDDLE_DEVIATION) ** 2) for place in places)
    return np.asarray(np.outer(*bells).reshape(-1, 1), np.float32)


def _valid_shares(valid: Array | None, box: Box, cell: int) -> Floats:
    if valid is None or not valid.any():
        return np.ones(grid_shape(box.height, box.width, cell), np.float32)
    shares: Array = np.asarray(Image.fromarray(valid).convert("L").reduce(cell), np.float32) / 255
    # A cell that is mostly missing would be judged by what was filled in.
    return np.where(shares >= shares.max() / 2, shares.clip(1e-3), np.float32(0))


def _mirrored(start: int, stop: int, size: int) -> np.typing.NDArray[np.intp]:
    folded = np.arange(start, stop) % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
