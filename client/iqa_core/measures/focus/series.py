"""The best plane of each focus series."""

import itertools
import os
from collections.abc import Iterable, Iterator
from typing import Any

from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.detail import Detail, measure_detail
from iqa_core.measures.focus.curve import NO_CLEAR_PEAK, FocusCurve, trace_focus
from iqa_core.measures.plane import significant
from iqa_core.measures.plates.fields import Field, Slice, split_fields
from iqa_core.measures.series import Focus
from iqa_core.reading import MISSING_DATA, MissingDataError, Plane, describe_index

SIZES_DIFFER = "sizes_differ"
RAW_WARNINGS = frozenset({"truncated", MISSING_DATA})
"""Those of a reader's warnings that bear on raw values."""
PIXELS_IN_FLIGHT = 40_000_000
_MAX_PLANES = 100_000


def focus_records(fields: Iterable[Field], along: str = "Z") -> Iterator[Focus]:
    """A record for each field that is a series, and an error for each image that has none."""
    reported = None
    for found in fields:
        if found.error:
            yield Focus(path=found.path, names=found.names, error=found.error)
        elif len(found.slices) > 1:
            yield find_focus(found)
        elif found.axis:
            reason = _why_no_series(found.slices[0].open(), along)
            yield Focus(path=found.path, index=found.index, names=found.names, error=reason)
        elif (plane := found.slices[0].open()).series is not reported:
            reported = plane.series
            index = {axis: at for axis, at in found.index.items() if axis not in reported.axes}
            yield Focus(path=found.path, index=index, error=_why_no_series(plane, along))


def find_focus(series: Field, workers: int | None = None) -> Focus:
    """Trace one field's focus curve. If a plane cannot be read, the record has an error."""
    identity: dict[str, Any] = {"path": series.path, "index": series.index, "names": series.names}
    positions = series.positions
    if positions[-1] >= _MAX_PLANES:
        return Focus(**identity, error=f"a series may have at most {_MAX_PLANES:,} planes")
    details: list[Detail | None] = [None] * (positions[-1] + 1)
    warnings = {MISSING_DATA} if series.is_incomplete else set()
    measured = _measure_slices(series, workers, warnings)
    for each, position, detail in zip(series.slices, positions, measured, strict=True):
        if isinstance(detail, Detail):
            details[position] = detail
        elif isinstance(detail, MissingDataError) and (any(details) or position < positions[-1]):
            warnings.add(MISSING_DATA)
        else:
            name = describe_index({series.axis: position}) if series.axis else str(each.path)
            return Focus(**identity, error=f"{os.path.basename(name)}: {detail}")
    if details[-1] is None:  # it only marks where the recording stopped
        details.pop()
    curve = trace_focus(details)
    if len({each.size for each in series.slices}) > 1:
        warnings.add(SIZES_DIFFER)
    return Focus(
        **identity,
        best=curve.best,
        best_file=None if series.axis else series.slices[curve.best].path,
        best_um=significant(curve.best * series.step_um) if series.step_um else None,
        curve=[significant(value) for value in curve.values],
        warnings=curve.warnings + sorted(warnings - {*curve.warnings}),
        best_map=curve.best_map,
        cell_size=curve.region_size,
    )


def sharpest_planes(planes: Iterable[Plane], axis: str = "Z") -> Iterator[tuple[Plane, list[str]]]:
    """The best plane of each series along `axis`, with the warnings about that choice.

    Planes that are in no such series are all passed on. So are those that cannot be read, for the
    caller to report, and unnamed pages with no clear peak, which may be unrelated pictures.
    """
    for series in split_fields(planes, None, axis):
        stack = [each.open() for each in series.slices]
        details = list(_measure_slices(series)) if series.axis else []
        is_read = [isinstance(detail, Detail) for detail in details]
        curve: FocusCurve | None = None
        if any(is_read):
            curve = trace_focus([detail for detail in details if isinstance(detail, Detail)])
        if curve is None or (series.axis != axis and NO_CLEAR_PEAK in curve.warnings):
            yield from ((plane, []) for plane in stack)
            continue
        best = list(itertools.compress(stack, is_read))[curve.best]
        for plane, was_read in zip(stack, is_read, strict=True):
            if plane is best or not was_read:
                yield plane, curve.warnings if was_read else []


def _measure_slices(
    series: Field, workers: int | None = None, warnings: set[str] | None = None
) -> Iterator[Detail | ImageError]:
    """The detail in each slice, or in their common middle. Readers' warnings go to `warnings`."""
    width, height = map(min, zip(*(each.size for each in series.slices), strict=True))

    def measure(each: Slice) -> Detail | ImageError:
        try:
            raw = each.open().raw()
        except ImageError as error:
            return error
        left, top = (each.size[0] - width) // 2, (each.size[1] - height) // 2
        middle = slice(top, top + height), slice(left, left + width)
        if warnings is not None:
            warnings.update(raw.warnings & RAW_WARNINGS)
        return measure_detail(raw.values[middle], None if raw.valid is None else raw.valid[middle])

    share = width * height / PIXELS_IN_FLIGHT
    return map_in_order(measure, series.slices, workers or usable_cores(), lambda _: share)


def _why_no_series(plane: Plane, axis: str) -> str:
    others = list(plane.series.axes)
    if not plane.is_slide:
        try:
            if "truncated" in plane.raw().warnings:  # a damaged image looks like a single plane
                return "it is cut short, and only one plane is left"
        except ImageError as error:
            return str(error)
    if axis in others:
        return "this channel is a single plane" if "C" in others else "it is a single plane"
    if not others:
        return "it is a single plane; for a folder of numbered planes, use --series"
    return f"it has no {axis} axis, only {' and '.join(others)}; --along takes another as focus"
