"""TIFF in all its dialects, one page at a time."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPageSeries

from iqa_core.base.arrays import Array
from iqa_core.reading.formats import CAMERA_RAW, unreadable
from iqa_core.reading.frames import COLOUR_CHANNELS, Colour, Frames

_PREVIEW_NAMES = {"thumbnail", "label", "macro", "overview"}
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "LAB",
}


def open_tiff(file: BinaryIO) -> list[Frames]:
    with _complaints() as complaints:
        # No other file is opened, whatever an OME header says: it may come from a stranger.
        tiff = tifffile.TiffFile(file, name="image.tif", _multifile=False)
        tiff.filehandle.set_lock(True)
        if not tiff.pages:
            raise ValueError("it has no pages")
        if tiff.is_dng or any(s.keyframe.photometric in _SENSOR_DATA for s in tiff.series):
            raise unreadable(CAMERA_RAW)
        found = [_open_series(tiff, series) for series in _without_previews(tiff.series)]
    if any(record.levelno >= logging.ERROR for record in complaints):
        for frames in found:
            frames.warnings.add("truncated")
    return found


def _without_previews(every: list[TiffPageSeries]) -> list[TiffPageSeries]:
    def is_preview(series: TiffPageSeries) -> bool:
        page = series.keyframe
        is_small_copy = any(
            page.imagewidth <= min(256, other.keyframe.imagewidth / 2)
            and math.isclose(_aspect(series), _aspect(other), rel_tol=0.03)
            for other in every
            if series.kind == "generic" and len(series) == 1
        )
        marked = page.is_reduced or page.is_mask or series.name.lower() in _PREVIEW_NAMES
        return marked or is_small_copy

    return [series for series in every if not is_preview(series)] or every[:1]


def _aspect(series: TiffPageSeries) -> float:
    return series.keyframe.imagewidth / max(1, series.keyframe.imagelength)


def _open_series(tiff: tifffile.TiffFile, series: TiffPageSeries) -> Frames:
    page = series.keyframe
    colour = _COLOURS.get(page.photometric, "grey")
    if colour == "YCbCr" and page.compression in _JPEG_COMPRESSIONS:
        colour = "RGB"
    has_alpha = bool(page.extrasamples) and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
    kept_samples = COLOUR_CHANNELS[colour] + has_alpha
    # ImageJ keeps a display table in the palette; the measurements are the indices.
    palette = None if tiff.is_imagej or page.photometric != PHOTOMETRIC.PALETTE else page.colormap

    # Axes outside the page come from the series. The page's own five are: separate samples,
    # depth, rows, columns and interleaved samples.
    pages = series.size // max(1, page.size)
    outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= pages)
    sizes = [*zip(series.axes[:outer], series.shape[:outer], strict=True), ("Z", page.imagedepth)]
    sizes.append(("C", page.samplesperpixel if kept_samples == 1 else 1))

    def read(position: tuple[int, ...]) -> Array:
        given = iter(position)
        *outside, depth, channel = (next(given) if size > 1 else 0 for _, size in sizes)
        number = int(np.ravel_multi_index(outside, series.shape[:outer])) if outside else 0
        volume = _read_page(tiff, series, number).reshape(page.shaped)[:, depth]
        samples = volume[0] if len(volume) == 1 else np.moveaxis(volume[..., 0], 0, -1)
        if palette is not None:
            table = palette.T >> 8 if palette.max() > 255 else palette.T
            return np.asarray(table.astype(np.uint8)[samples[..., 0].astype(np.intp)])
        return samples[..., channel : channel + kept_samples]

    is_packed = series.dtype.kind == "u" and palette is None and isinstance(page.bitspersample, int)
    return Frames(
        page.imagewidth,
        page.imagelength,
        read,
        axes=_name_axes(sizes),
        colour=colour if palette is None else "RGB",
        has_alpha=has_alpha and palette is None,
        premultiplied=has_alpha and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA,
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
        full_scale=2**page.bitspersample - 1 if is_packed else None,
        icc=page.iccprofile,
        orientation=int(page.tags.valueof("Orientation", 1)),
        decoded_pixels=page.size // min(page.samplesperpixel, 8),
    )


def _name_axes(sizes: list[tuple[str, int]]) -> dict[str, int]:
    axes: dict[str, int] = {}
    for letter, size in sizes:
        if size > 1:
            name = "I" if letter == "Q" else letter  # both mean that the file does not say
            axes[name if name not in axes else f"{name}{len(axes)}"] = size
    return axes


def _read_page(tiff: tifffile.TiffFile, series: TiffPageSeries, number: int) -> Array:
    handle, key = tiff.filehandle, series.keyframe
    with _complaints(), handle.lock:
        if series.is_truncated and series.dataoffset is not None:  # one header for all the planes
            start = series.dataoffset + number * key.nbytes
            return handle.read_array(tiff.byteorder + series.dtype.char, key.size, start)
        page = series[number]
    if page is None:
        raise ValueError("this plane is missing, or kept in another file")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=math.inf) > handle.size or len(page.dataoffsets) < math.prod(key.chunked):
        raise ValueError("the file ends before this plane does")
    with _complaints():
        return page.asarray(maxworkers=1)


_listening = threading.local()


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """What tifffile logs in this thread: it reports a broken chain of pages in no other way."""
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
