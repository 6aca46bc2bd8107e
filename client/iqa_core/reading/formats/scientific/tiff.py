"""TIFF in all its dialects, one page at a time."""

import functools
import io
import logging
import math
import os
from typing import BinaryIO
from xml.etree.ElementTree import ParseError

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.axes import position_of
from iqa_core.reading.formats.registry import CAMERA_RAW
from iqa_core.reading.formats.scientific import tiff_series
from iqa_core.reading.formats.scientific.converted_slides import restore_slides
from iqa_core.reading.formats.scientific.ome_tiff import MissingCompanionError, OmeSet
from iqa_core.reading.formats.scientific.ome_xml import describe_image
from iqa_core.reading.formats.scientific.tiff_metadata import describe_acquisition
from iqa_core.reading.formats.scientific.tiff_pages import PageStack, captured_log
from iqa_core.reading.frames import (
    COLOUR_CHANNELS,
    Box,
    Colour,
    Frames,
    Level,
    Position,
    as_image_errors,
)
from iqa_core.reading.missing import with_gaps

_MAX_SEGMENT_SAMPLES = 1 << 26
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "LAB",
}


def open_tiff(file: BinaryIO) -> list[Frames]:
    path = None if isinstance(file, io.BytesIO) else os.path.abspath(file.name)
    name = "image.ndpi" if str(path).endswith(".ndpi") else "image.tif"
    with captured_log() as log:
        tiff = TiffFile(file, name=name, _multifile=False)
        if not tiff.pages:
            raise ValueError("it has no pages")
        tiff.filehandle.set_lock(True)
        warnings = set()
        try:
            images = _open_ome(tiff, path) if tiff.is_ome else []
        except ParseError:
            images, warnings = [], {"missing_metadata"}
        except MissingCompanionError as name_of_companion:
            if tiff.pages.is_multipage and not tiff.is_mmstack:
                raise ImageError(
                    f"its metadata is in the companion file {name_of_companion}, which is "
                    "missing; keep the two in one folder"
                ) from None
            images, warnings = [], {"missing_metadata"}
        if not images:
            tiff.is_ome = False
            if tiff.is_dng or any(s.keyframe.photometric in _SENSOR_DATA for s in tiff.series):
                file.seek(0)
                with as_image_errors(f"{CAMERA_RAW.name} file"):
                    return list(CAMERA_RAW.load_decoder()(file))
            images = _open_other(tiff)
    is_broken = any(record.levelno >= logging.ERROR for record in log)
    for frames in images:
        frames.warnings |= warnings | ({"truncated"} if is_broken else set())
        frames.is_cut_short = is_broken
        if len(images) == 1:
            frames.names.pop("series", None)
    return images


def _open_ome(tiff: TiffFile, path: str | None) -> list[Frames]:
    images = []
    for image in OmeSet(tiff, path).images():
        frames = _open_stack(tiff, image.stack, {})
        describe_acquisition(
            frames, tiff, image.stack.keyframe, describe_image(frames, image.element)
        )
        frames.names["series"] = image.element.get("Name", "")
        if absent := image.absent_files:
            more = f" and {len(absent) - 1:,} more of its files are" if absent[1:] else " is"
            frames.absence = f"{absent[0]}{more} missing"
        images.append(frames)
    return restore_slides(images)


def _open_other(tiff: TiffFile) -> list[Frames]:
    images, main, masks = [], tiff_series.main_series(tiff), tiff_series.masks(tiff)
    for series in main:
        frames = _open_stack(tiff, tiff_series.stack_of(tiff, series, len(main) == 1), masks)
        page = series.keyframe
        describe_acquisition(frames, tiff, page, None)
        frames.is_slide = series.kind in tiff_series.SLIDE_KINDS
        frames.has_unnamed_axes = "I" in frames.axes
        if series.kind != "generic":
            frames.names["series"] = series.name
        # Saved by tifffile with no axes, from an array whose third axis from last has 3 or 4.
        is_array = series.kind == "shaped" and '"axes"' not in (page.shaped_description or "")
        is_planar = page.planarconfig == PLANARCONFIG.SEPARATE and frames.colour == "RGB"
        if is_array and is_planar and page.samplesperpixel == 3 + frames.has_alpha:
            frames.unnamed_samples = page.samplesperpixel
        images.append(frames)
    return images


def _open_stack(
    tiff: TiffFile, stack: PageStack, masks: dict[tuple[int, int], PageStack]
) -> Frames:
    page = stack.keyframe
    # An LSM calls its stains RGB, so that ordinary viewers show something.
    colour = "grey" if tiff.is_lsm else _COLOURS.get(page.photometric, "grey")
    if colour == "YCbCr" and page.compression in _JPEG_COMPRESSIONS:
        colour = "RGB"
    has_alpha = bool(page.extrasamples) and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
    has_alpha = has_alpha and not tiff.is_lsm
    plane_samples = COLOUR_CHANNELS[colour] + has_alpha
    # ImageJ and LSM keep a display table in the palette; the measurements are the indices.
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_lsm)
    palette = page.colormap if is_indexed else None
    no_data = _no_data(page)
    channels = page.samplesperpixel if plane_samples == 1 else 1
    sizes = [*stack.sizes, ("Z", page.imagedepth), ("C", channels)]
    axes, planes_per_page = _name_axes(sizes), page.imagedepth * channels

    def read(level: PageStack, position: Position, box: Box | None = None) -> Array:
        plane = int(np.ravel_multi_index(position, list(axes.values()))) if axes else 0
        number, inside = divmod(plane, planes_per_page)
        depth, channel = divmod(inside, channels)
        samples, missing = level.read(number, depth, box)
        samples = samples[..., channel : channel + plane_samples]
        if no_data is not None:
            missing = missing | _equals(samples[..., : COLOUR_CHANNELS[colour]], no_data)
        if (mask := masks.get(level.size)) is not None:
            missing = missing | (mask.read(min(number, mask.count - 1), 0, box)[0][..., 0] == 0)
        if palette is not None:
            table = palette.T >> 8 if palette.max() > 255 else palette.T
            samples = table.astype(np.uint8)[samples[..., 0].astype(np.intp)]
        return with_gaps(samples, missing)

    recorded = None
    if stack.recorded is not None:
        planes = (n * planes_per_page + k for n in stack.recorded for k in range(planes_per_page))
        recorded = {position_of(plane, axes) for plane in planes}
    is_packed = np.dtype(page.dtype).kind == "u" and isinstance(page.bitspersample, int)
    orientation = int(page.tags.valueof("Orientation", 1))
    levels = _levels(stack) if orientation == 1 else []
    return Frames(
        *stack.size,
        functools.partial(read, stack),
        axes=axes,
        colour=colour if palette is None else "RGB",
        has_alpha=has_alpha and palette is None,
        premultiplied=has_alpha and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA,
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
        full_scale=2**page.bitspersample - 1 if is_packed and palette is None else None,
        icc=page.iccprofile,
        orientation=orientation,
        levels=[Level(*level.size, functools.partial(read, level)) for level in levels],
        decoded_pixels=page.size // min(page.samplesperpixel, 8),
        recorded=recorded,
        gaps_are_lost=no_data is None and not masks,
    )


def _levels(stack: PageStack) -> list[PageStack]:
    """Return the stack and its reduced copies, largest first, if it is stored in tiles."""

    def is_level(other: PageStack) -> bool:
        page, full = other.keyframe, stack.keyframe
        return (other.count, page.dtype, page.samplesperpixel, page.imagedepth) == (
            stack.count,
            full.dtype,
            full.samplesperpixel,
            1,
        ) and math.prod(page.chunks) <= _MAX_SEGMENT_SAMPLES

    if not stack.keyframe.is_tiled or not is_level(stack):
        return []
    by_size = {level.size: level for level in (*stack.reduced, stack) if is_level(level)}
    return [by_size[size] for size in sorted(by_size, reverse=True) if size <= stack.size]


def _no_data(page: TiffPage) -> float | None:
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
