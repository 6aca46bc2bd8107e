"""Reading the samples of a TIFF page, or of a box in it."""

import itertools
import logging
import math
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from tifffile import TiffFrame, TiffPage

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Box

CUT_SHORT = "the file ends before this plane does"


@dataclass(frozen=True)
class PageStack:
    """Pages of one size and type, and their arrangement along axes."""

    keyframe: TiffPage
    """The page whose tags hold for all."""
    sizes: list[tuple[str, int]]
    """The letter and length of each axis outside the page, slowest first."""
    read: Callable[[int, int, Box | None], tuple[Array, Array | bool]]
    """`read_samples` for the page with a number, counted along `sizes`."""
    recorded: Collection[int] | None = None
    """The numbers of the pages that exist, if not all do."""
    reduced: list["PageStack"] = field(default_factory=list)
    """Its pyramid's smaller levels."""

    @property
    def size(self) -> tuple[int, int]:
        return self.keyframe.imagewidth, self.keyframe.imagelength

    @property
    def count(self) -> int:
        return math.prod(size for _, size in self.sizes)


def read_samples(
    page: TiffPage | TiffFrame, depth: int, box: Box | None
) -> tuple[Array, Array | bool]:
    """Decode one `depth` of a page, or only the tiles of it that `box` touches.

    Returns:
        The samples, [height, width, n], and where tiles were never written: a mask, or False.
    """
    key = page.keyframe
    missing: Array | bool = False
    assert key is not None
    if len(page.dataoffsets) < math.prod(key.chunked):
        raise ValueError(CUT_SHORT)
    is_sparse = key.imagedepth == 1 and not (all(page.dataoffsets) and all(page.databytecounts))
    if box is None and not (is_sparse and len(page.dataoffsets) > 1):
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=math.inf) > page.parent.filehandle.size:
            raise ValueError(CUT_SHORT)
        with captured_log():
            volume = page.asarray(maxworkers=1).reshape(key.shaped)[:, depth]
    else:
        volume, missing = _read_box(page, key, box or (0, 0, key.imagewidth, key.imagelength))
    return volume[0] if len(volume) == 1 else np.moveaxis(volume[..., 0], 0, -1), missing


def _read_box(page: TiffPage | TiffFrame, key: TiffPage, box: Box) -> tuple[Array, Array]:
    handle = page.parent.filehandle
    left, top, width, height = box
    tile_height, tile_width = key.tile[-2:] if key.tile else (key.rowsperstrip, key.imagewidth)
    down, across = -(-key.imagelength // tile_height), -(-key.imagewidth // tile_width)
    volume = np.zeros((key.shaped[0], height, width, key.shaped[4]), key.dtype)
    missing = np.zeros((height, width), bool)
    for sample, row, column in itertools.product(
        range(len(volume)),
        range(top // tile_height, -(-(top + height) // tile_height)),
        range(left // tile_width, -(-(left + width) // tile_width)),
    ):
        y, x = row * tile_height - top, column * tile_width - left
        target = np.s_[max(0, y) : y + tile_height, max(0, x) : x + tile_width]
        at = (sample * down + row) * across + column
        if not (page.dataoffsets[at] and page.databytecounts[at]):
            missing[target] = True
            continue
        if page.dataoffsets[at] + page.databytecounts[at] > handle.size:
            raise ValueError(CUT_SHORT)
        with handle.lock:
            handle.seek(page.dataoffsets[at])
            data = handle.read(page.databytecounts[at])
        with captured_log():
            tile = key.decode(data, at, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0]
        assert tile is not None
        volume[sample][target] = tile[0, max(0, -y) : height - y, max(0, -x) : width - x]
    return volume, missing


_capture = threading.local()


@contextmanager
def captured_log() -> Iterator[list[logging.LogRecord]]:
    """Collect what tifffile logs in this thread, its only report of a broken chain of pages."""
    if hasattr(_capture, "records"):
        yield _capture.records
        return
    _capture.records = records = list[logging.LogRecord]()
    try:
        yield records
    finally:
        del _capture.records


def _divert(record: logging.LogRecord) -> bool:
    if not hasattr(_capture, "records"):
        return True
    _capture.records.append(record)
    return False


logging.getLogger("tifffile").addFilter(_divert)
