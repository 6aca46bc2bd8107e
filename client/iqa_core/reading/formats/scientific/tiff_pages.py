"""The samples of a TIFF page, or of a box in it."""

import itertools
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import tifffile
from tifffile import TiffPageSeries

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Box

_CUT_SHORT = "the file ends before this plane does"


def read_samples(
    tiff: tifffile.TiffFile, series: TiffPageSeries, number: int, depth: int, box: Box | None
) -> tuple[Array, Array | bool]:
    """Read page `number`, or decode only the tiles of it that `box` touches.

    Returns:
        The samples, [height, width, n], and where tiles were never written: a mask, or False.
    """
    missing: Array | bool = False
    if box is None:
        volume = _read_page(tiff, series, number).reshape(series.keyframe.shaped)[:, depth]
    else:
        volume, missing = _read_box(tiff, series, number, box)
    return volume[0] if len(volume) == 1 else np.moveaxis(volume[..., 0], 0, -1), missing


def _find_page(
    tiff: tifffile.TiffFile, series: TiffPageSeries, number: int
) -> tifffile.TiffPage | tifffile.TiffFrame:
    with complaints(), tiff.filehandle.lock:
        page = series[number]
    if page is None:
        raise ValueError("this plane is missing, or kept in another file")
    if len(page.dataoffsets) < math.prod(series.keyframe.chunked):
        raise ValueError(_CUT_SHORT)
    return page


def _read_page(tiff: tifffile.TiffFile, series: TiffPageSeries, number: int) -> Array:
    handle, key = tiff.filehandle, series.keyframe
    with complaints(), handle.lock:
        if series.is_truncated and series.dataoffset is not None:  # one header for all the planes
            start = series.dataoffset + number * key.nbytes
            return handle.read_array(tiff.byteorder + series.dtype.char, key.size, start)
    page = _find_page(tiff, series, number)
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=math.inf) > handle.size:
        raise ValueError(_CUT_SHORT)
    with complaints():
        return page.asarray(maxworkers=1)


def _read_box(
    tiff: tifffile.TiffFile, series: TiffPageSeries, number: int, box: Box
) -> tuple[Array, Array]:
    page, key, handle = _find_page(tiff, series, number), series.keyframe, tiff.filehandle
    left, top, width, height = box
    tall, wide = key.tile[-2:] if key.tile else (key.rowsperstrip, key.imagewidth)
    down, across = -(-key.imagelength // tall), -(-key.imagewidth // wide)
    volume = np.zeros((key.shaped[0], height, width, key.shaped[4]), series.dtype)
    missing = np.zeros((height, width), bool)
    for sample, row, column in itertools.product(
        range(len(volume)),
        range(top // tall, -(-(top + height) // tall)),
        range(left // wide, -(-(left + width) // wide)),
    ):
        y, x = row * tall - top, column * wide - left
        target = np.s_[max(0, y) : y + tall, max(0, x) : x + wide]
        at = (sample * down + row) * across + column
        if not (page.dataoffsets[at] and page.databytecounts[at]):
            missing[target] = True
            continue
        if page.dataoffsets[at] + page.databytecounts[at] > handle.size:
            raise ValueError(_CUT_SHORT)
        with handle.lock:
            handle.seek(page.dataoffsets[at])
            data = handle.read(page.databytecounts[at])
        with complaints():
            tile = key.decode(data, at, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0]
        assert tile is not None
        volume[sample][target] = tile[0, max(0, -y) : height - y, max(0, -x) : width - x]
    return volume, missing


_listening = threading.local()


@contextmanager
def complaints() -> Iterator[list[logging.LogRecord]]:
    """What tifffile logs in this thread: it reports a broken chain of pages in no other way."""
    if hasattr(_listening, "records"):
        yield _listening.records
        return
    _listening.records = records = list[logging.LogRecord]()
    try:
        yield records
    finally:
        del _listening.records


def _divert(record: logging.LogRecord) -> bool:
    if not hasattr(_listening, "records"):
        return True
    _listening.records.append(record)
    return False


logging.getLogger("tifffile").addFilter(_divert)
