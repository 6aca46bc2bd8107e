"""A pass or a fail for each microscope field. It needs no model, and so no `Client`."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS
from iqa_core.measures.plates.fields import (
    Field,
    axis_name,
    fields_in_memory,
    group_files,
    open_fields,
)
from iqa_core.measures.plates.names import compile_pattern
from iqa_core.measures.qc.judging import judge_fields
from iqa_core.measures.qc.limits import QcLimits
from iqa_core.measures.qc.records import QcRun
from iqa_core.measures.qc.running import measure_fields
from iqa_core.reading import ReadOptions, Source, is_image_folder


def qc(
    source: Source | Sequence[Source],
    *,
    limits: QcLimits | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    series: bool = False,
    pattern: str | re.Pattern[str] | None = None,
    axes: str | None = None,
    along: str = "Z",
    max_pixels: int = MAX_PIXELS,
    progress: Callable[[int, int], object] | None = None,
) -> QcRun:
    """Judge each field and channel at its best plane, from the raw values.

    Fields are compared with the others of their channel, so pass a whole plate in one call.

    Args:
        source: A plate's folder, a file, its bytes or an array; or a list of paths, or of arrays.
        limits: Another run's `limits`, their file, or values such as `{"blur": 3}` or
            `{"DAPI": {"blur": 3}}`. Those that are left out are taken from these fields.
        series: Take a folder's numbered files as the planes of one field.
        pattern: As for `focus`.
        axes: As for `focus`. Each step along an axis other than Z, such as P in "PCYX", is a field.
        along: The axis along which focus changes.
        max_pixels: Larger planes are refused from their header.
        progress: Called with the fields done and their total. It may raise, to cancel the run.

    Returns:
        A `FieldQc` for each field and channel. One that cannot be read has `error` set.

    Raises:
        ImageError: `source` is one file or array, and no field in it can be read.
        ValueError: `limits` or `pattern` is malformed.
    """
    if isinstance(limits, str | os.PathLike):
        limits = QcLimits.load(limits)
    elif not isinstance(limits, QcLimits):
        limits = QcLimits().overridden_by(limits or {})
    options, along = ReadOptions(axes=axes, max_pixels=max_pixels), axis_name(along)
    is_list = isinstance(source, list | tuple)
    items: list[Any] = list(source) if isinstance(source, list | tuple) else [source]

    def in_memory(number: int) -> Iterator[Field]:
        names = {"field": str(number)} if is_list else {}
        try:
            for found in fields_in_memory(items[number], options, axes, along):
                yield dataclasses.replace(found, names=names | found.names)
        except ImageError as error:
            yield Field(None, names=names, error=str(error))

    if all(isinstance(item, str | os.PathLike) for item in items):
        groups = group_files(map(os.fspath, items), compile_pattern(pattern), series)
        sources = [open_fields(group, options, along) for group in groups]
        is_many = is_list or (os.path.isdir(items[0]) and not is_image_folder(items[0]))
    else:
        sources, is_many = [in_memory(number) for number in range(len(items))], is_list
    run = judge_fields(measure_fields(sources, progress), limits)
    if run and not is_many and all(record.error for record in run):
        raise ImageError(": ".join(filter(None, [run[0].path, run[0].error])))
    return run
