"""The images of a TIFF as tifffile arranges them, for every dialect but OME."""

import dataclasses
import json
import math
from contextlib import suppress

from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from iqa_core.base.arrays import Array
from iqa_core.reading.formats.scientific.tiff_pages import (
    CUT_SHORT,
    PageStack,
    captured_log,
    read_samples,
)
from iqa_core.reading.frames import Box

SLIDE_KINDS = {"svs", "ndpi", "scn", "bif", "philips", "qpi"}
_ASSOCIATED_IMAGES = {"thumbnail", "label", "macro", "overview"}


def main_series(tiff: TiffFile) -> list[TiffPageSeries]:
    """Return the file's series without thumbnails, masks, and a slide's label and macro photos."""

    def is_preview(series: TiffPageSeries) -> bool:
        page = series.keyframe
        is_small_copy = any(
            page.imagewidth <= min(256, other.keyframe.imagewidth / 2)
            and math.isclose(_aspect(series), _aspect(other), rel_tol=0.03)
            for other in tiff.series
            if series.kind == "generic" and len(series) == 1
        )
        return page.is_reduced or page.is_mask or _is_associated(series) or is_small_copy

    return [series for series in tiff.series if not is_preview(series)] or tiff.series[:1]


def stack_of(tiff: TiffFile, series: TiffPageSeries, is_only_image: bool) -> PageStack:
    """Return a series' pages, with its pyramid."""
    # tifffile gathers only the levels that are 2, 3 or 4 times smaller than the one before.
    loose = [
        level
        for other in (tiff.series if is_only_image else ())
        for level in other.levels
        if other.keyframe.is_reduced
        and not other.keyframe.is_mask
        and other.name.lower() not in _ASSOCIATED_IMAGES
        and math.isclose(_aspect(series), _aspect(other), rel_tol=0.01)
    ]
    reduced = [_pages(tiff, level) for level in (*loose, *series.levels[1:])]
    return dataclasses.replace(_pages(tiff, series), reduced=reduced)


def masks(tiff: TiffFile) -> dict[tuple[int, int], PageStack]:
    """Return the file's transparency masks by width and height."""
    levels = (level for series in tiff.series if series.keyframe.is_mask for level in series.levels)
    return {stack.size: stack for stack in (_pages(tiff, level) for level in levels)}


def _is_associated(series: TiffPageSeries) -> bool:
    return series.kind in SLIDE_KINDS and series.name.lower() in _ASSOCIATED_IMAGES


def _aspect(series: TiffPageSeries) -> float:
    return series.keyframe.imagewidth / max(1, series.keyframe.imagelength)


def _pages(tiff: TiffFile, series: TiffPageSeries) -> PageStack:
    key = series.keyframe
    count = series.size // max(1, key.size)
    outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= count)
    sizes = list(zip(series.axes[:outer], series.shape[:outer], strict=True))
    if len(tiff.series) == 1 and math.prod(n for _, n in _stated_sizes(tiff, key)) > count:
        sizes = _stated_sizes(tiff, key)  # tifffile gives up on a file that is cut short
    count = math.prod(size for _, size in sizes)
    # ImageJ and tifffile may write one header for all the planes, or the other headers last.
    is_one_block = key.is_final and count > 1 and (series.is_truncated or len(tiff.pages) == 1)
    is_one_block |= series.kind == "imagej" and count > 1 and series.dataoffset is not None

    def read(number: int, depth: int, box: Box | None) -> tuple[Array, Array | bool]:
        if is_one_block:
            return read_samples(_page_in_block(key, number), depth, box)
        with captured_log(), tiff.filehandle.lock:
            page = series[number]
        if page is None:
            raise ValueError(CUT_SHORT)
        return read_samples(page, depth, box)

    recorded: list[int] | range = range(min(count, len(series)))
    if is_one_block:
        recorded = range(min(count, (tiff.filehandle.size - key.dataoffsets[0]) // key.nbytes))
    elif series.kind == "mmstack":  # an aborted acquisition leaves holes
        recorded = [number for number in recorded if series[number] is not None]
    return PageStack(key, sizes, read, recorded if len(recorded) < count else None)


def _stated_sizes(tiff: TiffFile, key: TiffPage) -> list[tuple[str, int]]:
    """Return the axes outside the page, as ImageJ's or tifffile's description states them."""
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        if (imagej := tiff.imagej_metadata) and key.samplesperpixel == 1:
            names = {"T": "frames", "Z": "slices", "C": "channels"}
            sizes = [(axis, int(imagej[name])) for axis, name in names.items() if name in imagej]
            return sizes or [("I", int(imagej["images"]))]
        if key.shaped_description and len(tiff.pages) == 1:
            description = json.loads(key.shaped_description)
            shape = description["shape"]
            if tuple(shape[-key.ndim :]) == key.shape:
                letters = description.get("axes", "Q" * len(shape))
                return list(zip(letters, map(int, shape[: -key.ndim]), strict=False))
    return []


def _page_in_block(key: TiffPage, number: int) -> TiffFrame:
    offsets = tuple(offset + number * key.nbytes for offset in key.dataoffsets)
    return TiffFrame(
        key.parent, number, keyframe=key, dataoffsets=offsets, databytecounts=key.databytecounts
    )
