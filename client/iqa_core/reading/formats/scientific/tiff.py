"""TIFF in all its dialects, one page at a time."""

import functools
import logging
import math
from typing import BinaryIO

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPageSeries

from iqa_core.base.arrays import Array
from iqa_core.reading.formats.registry import CAMERA_RAW
from iqa_core.reading.formats.scientific.tiff_metadata import describe_acquisition
from iqa_core.reading.formats.scientific.tiff_pages import complaints, read_samples
from iqa_core.reading.frames import COLOUR_CHANNELS, Box, Colour, Frames, Level, Position, blaming
from iqa_core.reading.missing import with_gaps

_PREVIEW_NAMES = {"thumbnail", "label", "macro", "overview"}
_SLIDE_KINDS = {"svs", "ndpi", "scn", "bif", "philips", "qpi"}
_LARGEST_SEGMENT = 1 << 26  # samples
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "LAB",
}


def open_tiff(file: BinaryIO) -> list[Frames]:
    with complaints() as logged:
        # No other file is opened, whatever an OME header says: it may come from a stranger.
        name = "image.ndpi" if str(getattr(file, "name", "")).endswith(".ndpi") else "image.tif"
        tiff = tifffile.TiffFile(file, name=name, _multifile=False)
        tiff.filehandle.set_lock(True)
        if not tiff.pages:
            raise ValueError("it has no pages")
        if tiff.is_dng or any(s.keyframe.photometric in _SENSOR_DATA for s in tiff.series):
            file.seek(0)
            with blaming(f"{CAMERA_RAW.name} file"):
                return list(CAMERA_RAW.load_decoder()(file))
        found = [_open_series(tiff, series) for series in _without_previews(tiff.series)]
        for series, frames in zip(_without_previews(tiff.series), found, strict=True):
            describe_acquisition(frames, tiff, series, is_one_of_many=len(found) > 1)
    if any(record.levelno >= logging.ERROR for record in logged):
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
    # An LSM calls its stains RGB, so that ordinary viewers show something.
    colour = "grey" if tiff.is_lsm else _COLOURS.get(page.photometric, "grey")
    if colour == "YCbCr" and page.compression in _JPEG_COMPRESSIONS:
        colour = "RGB"
    has_alpha = bool(page.extrasamples) and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
    has_alpha = has_alpha and not tiff.is_lsm
    kept_samples = COLOUR_CHANNELS[colour] + has_alpha
    # ImageJ and LSM keep a display table in the palette; the measurements are the indices.
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_lsm)
    palette = page.colormap if is_indexed else None
    no_data, masks = _no_data(page), _masks(tiff)

    # Axes outside the page come from the series. The page's own five are: separate samples,
    # depth, rows, columns and interleaved samples.
    pages = series.size // max(1, page.size)
    outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= pages)
    sizes = [*zip(series.axes[:outer], series.shape[:outer], strict=True), ("Z", page.imagedepth)]
    sizes.append(("C", page.samplesperpixel if kept_samples == 1 else 1))

    def read(level: TiffPageSeries, position: Position, box: Box | None = None) -> Array:
        given = iter(position)
        *outside, depth, channel = (next(given) if size > 1 else 0 for _, size in sizes)
        number = int(np.ravel_multi_index(outside, series.shape[:outer])) if outside else 0
        samples, missing = read_samples(tiff, level, number, depth, box)
        samples = samples[..., channel : channel + kept_samples]
        if no_data is not None:
            missing = missing | _equals(samples[..., : COLOUR_CHANNELS[colour]], no_data)
        if (mask := masks.get(_size(level))) is not None:
            shown = read_samples(tiff, mask, min(number, len(mask) - 1), 0, box)[0]
            missing = missing | (shown[..., 0] == 0)
        if palette is not None:
            table = palette.T >> 8 if palette.max() > 255 else palette.T
            samples = table.astype(np.uint8)[samples[..., 0].astype(np.intp)]
        return with_gaps(samples, missing)

    is_packed = series.dtype.kind == "u" and palette is None and isinstance(page.bitspersample, int)
    orientation = int(page.tags.valueof("Orientation", 1))
    levels = _levels(tiff, series) if orientation == 1 else []
    return Frames(
        page.imagewidth,
        page.imagelength,
        functools.partial(read, series),
        axes=_name_axes(sizes),
        colour=colour if palette is None else "RGB",
        has_alpha=has_alpha and palette is None,
        premultiplied=has_alpha and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA,
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
        full_scale=2**page.bitspersample - 1 if is_packed else None,
        icc=page.iccprofile,
        orientation=orientation,
        levels=[Level(*_size(level), functools.partial(read, level)) for level in levels],
        is_slide=series.kind in _SLIDE_KINDS,
        decoded_pixels=page.size // min(page.samplesperpixel, 8),
    )


def _size(series: TiffPageSeries) -> tuple[int, int]:
    return series.keyframe.imagewidth, series.keyframe.imagelength


def _levels(tiff: tifffile.TiffFile, series: TiffPageSeries) -> list[TiffPageSeries]:
    """The series and its reduced copies, if it is stored in tiles."""

    def is_level(other: TiffPageSeries) -> bool:
        page, full = other.keyframe, series.keyframe
        return (len(other), other.dtype, page.samplesperpixel, page.imagedepth) == (
            len(series),
            series.dtype,
            full.samplesperpixel,
            1,
        ) and math.prod(page.chunks) <= _LARGEST_SEGMENT

    if not series.keyframe.is_tiled or not is_level(series):
        return []
    # tifffile gathers only the levels that are 2, 3 or 4 times smaller than the one before.
    loose = [
        level
        for other in (tiff.series if len(_without_previews(tiff.series)) == 1 else ())
        for level in other.levels
        if other.keyframe.is_reduced
        and not other.keyframe.is_mask
        and other.name.lower() not in _PREVIEW_NAMES
        and math.isclose(_aspect(series), _aspect(other), rel_tol=0.01)
    ]
    by_size = {_size(level): level for level in (*loose, *series.levels) if is_level(level)}
    return [by_size[size] for size in sorted(by_size, reverse=True) if size <= _size(series)]


def _masks(tiff: tifffile.TiffFile) -> dict[tuple[int, int], TiffPageSeries]:
    masks = (series for series in tiff.series if series.keyframe.is_mask)
    return {_size(level): level for series in masks for level in series.levels}


def _no_data(page: tifffile.TiffPage) -> float | None:
    try:
        return float(page.tags.valueof("GDAL_NODATA", "").replace(",", "."))
    except (ValueError, AttributeError):
        return None


def _equals(samples: Array, no_data: float) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if samples.dtype.kind == "f" and abs(no_data) > 1e30:  # written with too few digits
            same = np.isclose(samples, no_data, rtol=1e-5)
        else:
            same = samples == no_data
    return np.asarray(same.all(axis=2))


def _name_axes(sizes: list[tuple[str, int]]) -> dict[str, int]:
    axes: dict[str, int] = {}
    for letter, size in sizes:
        if size > 1:
            name = "I" if letter == "Q" else letter  # both mean that the file does not say
            axes[name if name not in axes else f"{name}{len(axes)}"] = size
    return axes
