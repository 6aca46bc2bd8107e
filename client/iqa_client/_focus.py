"""The best plane of each Z series. It needs no model, and so no `Client`."""

import os
import re

from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS
from iqa_core.measures.focus.series import focus_records
from iqa_core.measures.plates.fields import axis_name, fields_in_memory, group_files, open_fields
from iqa_core.measures.plates.names import compile_pattern
from iqa_core.measures.series import Focus
from iqa_core.reading import ReadOptions, Source, is_image_folder


def focus(
    source: Source | list[str] | list[os.PathLike[str]],
    *,
    series: bool = False,
    pattern: str | re.Pattern[str] | None = None,
    axes: str | None = None,
    along: str = "Z",
    max_pixels: int = MAX_PIXELS,
) -> list[Focus]:
    """Find the sharpest plane of each Z series, from the raw values.

    Args:
        source: A file, its bytes, an array (which may be lazy), a folder, or a list of paths.
        series: Take a folder's numbered files, or those listed, as the planes of one series.
        pattern: A regular expression for file names, with named groups among `plate`, `well`,
            `row`, `column`, `field`, `channel`, `plane` and `time`. Plate imagers' names need none.
        axes: For arrays, and TIFFs that name no axes: a letter an axis, such as "TCZYX". Three axes
            are "ZYX" by default. C is colour if it comes last and has 1, 3 or 4 entries; otherwise
            each channel is a series.
        along: The axis along which focus changes.
        max_pixels: Larger planes are refused from their header.

    Returns:
        A record for each series: each channel, time point, position and well. One that cannot be
        read, and a bad file in a folder or a list, has `error` set.

    Raises:
        ImageError: `source` is one file or array, and no series in it can be read.
        ValueError: `pattern` is malformed.
        TypeError: `series` is asked of something other than paths.
    """
    options, along = ReadOptions(axes=axes, max_pixels=max_pixels), axis_name(along)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if path is not None or isinstance(source, list | tuple):
        paths = map(os.fspath, source) if isinstance(source, list | tuple) else [str(path)]
        groups = group_files(paths, compile_pattern(pattern), series)
        fields = (found for group in groups for found in open_fields(group, options, along))
        records = list(focus_records(fields, along))
        if path is None or series or (os.path.isdir(path) and not is_image_folder(path)):
            return records
    elif series:
        raise TypeError("series=True takes a folder, or a list of paths")
    else:
        records = list(focus_records(fields_in_memory(source, options, axes, along), along))
    if records and all(record.error for record in records):
        raise ImageError(f"{path}: {records[0].error}" if path else records[0].error)
    return records
