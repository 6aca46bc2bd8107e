"""The best plane of each Z series. It needs no model, and so no `Client`."""

import dataclasses
import os
import string
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS
from iqa_core.measures.focus.numbered_files import focus_of_files
from iqa_core.measures.focus.series import Focus, focus_records
from iqa_core.reading import ReadOptions, Source, is_image_folder, open_planes
from iqa_core.reading.folders import STDIN, find_images

__all__ = ["Focus", "axis_name", "focus", "focus_of_paths"]


def focus(
    source: Source | list[str] | list[os.PathLike[str]],
    *,
    series: bool = False,
    axes: str | None = None,
    along: str = "Z",
    max_pixels: int = MAX_PIXELS,
) -> list[Focus]:
    """Find the sharpest plane of each Z series, from the raw values.

    Args:
        source: A file, its bytes, an array (which may be lazy), a folder, or a list of paths.
        series: Take a folder's numbered files, or those listed, as the planes of one series.
        axes: For arrays: a letter an axis, such as "TCZYX". Three axes are "ZYX" by default. C is
            colour if it comes last and has 1, 3 or 4 entries; otherwise each channel is a series.
        along: The axis along which focus changes.
        max_pixels: Larger planes are refused from their header.

    Returns:
        A record for each series: each channel, time point, position and well. One that cannot be
        read, and a bad file in a folder or a list, has `error` set.

    Raises:
        ImageError: `source` is one file or array, and no series in it can be read.
        TypeError: `series` is asked of something other than paths.
    """
    options = ReadOptions(max_pixels=max_pixels)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if isinstance(source, list | tuple):
        return list(focus_of_paths(map(os.fspath, source), options, series, along))
    if path is not None and (series or (os.path.isdir(path) and not is_image_folder(path))):
        return list(focus_of_paths([path], options, series, along))
    if series:
        raise TypeError("series=True takes a folder, or a list of paths")
    if hasattr(source, "shape"):
        records = list(_focus_of_array(source, axes, options, along))
    else:
        records = list(_focus_of_file(source, path, options, along))
    if all(record.error for record in records):
        raise ImageError(f"{path}: {records[0].error}" if path else records[0].error)
    return records


def focus_of_paths(
    paths: Iterable[str], options: ReadOptions, series: bool, along: str
) -> Iterator[Focus]:
    """The records for files and folders, as they are ready. What cannot be read has an error."""
    files = []
    for path, problem in find_images(paths):
        if problem:
            yield Focus(path=path, error=str(problem))
        elif not series:
            yield from _focus_of_file(
                sys.stdin.buffer if path == STDIN else path, path, options, along
            )
        elif not os.path.lexists(path):
            yield Focus(path=path, error="there is no such file or folder")
        else:
            files.append(path)
    yield from focus_of_files(files, options)


def axis_name(typed: str) -> str:
    """Letters may be typed in either case, but for the Greek ones, which are two axes in LIF."""
    return typed.upper() if typed.isascii() else typed


def _focus_of_file(
    source: Source, path: str | None, options: ReadOptions, along: str
) -> Iterator[Focus]:
    try:
        yield from focus_records(open_planes(source, options), path, axis_name(along))
    except ImageError as error:
        yield Focus(path=path, error=str(error))


def _focus_of_array(
    array: Any, axes: str | None, options: ReadOptions, along: str
) -> Iterator[Focus]:
    if axes is None and len(array.shape) == 3 and array.shape[-1] not in (1, 3, 4):
        axes = "ZYX"
    axes = (axes or "").upper()
    # Reading would merge three or four channels into one colour picture, so they go in disguise.
    is_merged = "C" not in axes[:-1]
    alias = "C" if is_merged else next(a for a in string.ascii_uppercase if a not in axes + "I")
    options = dataclasses.replace(options, axes=axes.replace("C", alias) or None)
    for record in _focus_of_file(array, None, options, axis_name(along).replace("C", alias)):
        index = {"C" if axis == alias else axis: at for axis, at in record.index.items()}
        yield dataclasses.replace(record, index=index)
