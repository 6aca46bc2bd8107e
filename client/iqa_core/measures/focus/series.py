"""The focus series among a source's planes, and the best plane of each."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.measures.detail import Detail, Floats, measure_detail
from iqa_core.measures.focus.curve import NO_CLEAR_PEAK, FocusCurve, trace_focus
from iqa_core.measures.plane import significant
from iqa_core.reading import Plane, describe_index

UNNAMED_AXIS = "I"
"""The pages of a TIFF that does not say what they are."""
PIXELS_IN_FLIGHT = 40_000_000


@dataclass(frozen=True, kw_only=True)
class Focus:
    """Where one Z series is in focus. docs/microscopy.md has the details."""

    path: str | None
    """As given; None for an image that was passed in memory."""
    index: dict[str, int] = field(default_factory=dict)
    """The series' place on the other axes, such as `{"C": 1, "T": 4}`."""
    names: dict[str, str] = field(default_factory=dict)
    """What the file calls it, such as `{"well": "B03", "channel": "DAPI"}`."""
    best: int | None = None
    """The sharpest plane, counted from 0. None after an error."""
    best_file: str | None = None
    """The file that holds it, in a series of numbered files."""
    curve: list[float] = field(default_factory=list)
    """A value for each plane: 0 or more, and highest at `best`."""
    warnings: list[str] = field(default_factory=list)
    """With `no_clear_peak` or `peak_at_edge`, `best` is only the least bad plane."""
    error: str | None = None

    best_map: Floats | None = field(default=None, repr=False, compare=False)
    """[rows, columns]: each region's best plane, or NaN where there is no clear peak."""
    cell_size: int | None = field(default=None, repr=False)
    """A region's side in pixels. Regions start at the top left; the last ones may overhang."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON record that `iqa-client focus` writes.

        Returns:
            Plain values, without the map. `names` and `best_file` are there only where they apply.
        """
        keys = ("path", "index", "best", "curve", "warnings", "error")
        optional = {"names": self.names, "best_file": self.best_file}
        return {key: getattr(self, key) for key in keys} | {k: v for k, v in optional.items() if v}


def focus_records(planes: Iterable[Plane], path: str | None, axis: str = "Z") -> Iterator[Focus]:
    """One record for each series along `axis` among one source's planes."""
    for along, series in _split(planes, axis):
        first = series[0]
        if along is None:
            yield Focus(path=path, index=_place(first), error=_why_no_series(first, axis))
            continue
        where: dict[str, Any] = {"path": path, "index": _without(first.index, along)}
        try:
            yield Focus(**where, names=first.names, **curve_fields(_trace(series, along)))
        except ImageError as error:
            yield Focus(**where, names=first.names, error=str(error))


def sharpest_planes(planes: Iterable[Plane], axis: str = "Z") -> Iterator[tuple[Plane, list[str]]]:
    """The best plane of each series along `axis`, with the warnings about that choice.

    Planes that are in no such series are all passed on. So are those that cannot be read, for the
    caller to report, and unnamed pages with no clear peak, which may be unrelated pictures.
    """
    for along, series in _split(planes, axis):
        if along is None:
            yield from ((plane, []) for plane in series)
            continue
        found = list(zip(series, _details(series), strict=True))
        readable = [(plane, detail) for plane, detail in found if isinstance(detail, Detail)]
        curve = trace_focus([detail for _, detail in readable]) if readable else None
        if curve is None or (along != axis and NO_CLEAR_PEAK in curve.warnings):
            yield from ((plane, []) for plane in series)
            continue
        for plane, detail in found:
            if plane is readable[curve.best][0]:
                yield plane, curve.warnings
            elif isinstance(detail, ImageError):
                yield plane, []


def curve_fields(curve: FocusCurve) -> dict[str, Any]:
    """The fields of a `Focus` that come from its curve."""
    return {
        "best": curve.best,
        "curve": [significant(value) for value in curve.values],
        "warnings": curve.warnings,
        "best_map": curve.best_map,
        "cell_size": curve.region_size,
    }


def _split(planes: Iterable[Plane], axis: str) -> Iterator[tuple[str | None, list[Plane]]]:
    """Each series, after its axis; or None, and all the planes of an image that has no series."""
    for image, members in itertools.groupby(planes, lambda plane: plane.series):
        candidates = (axis, UNNAMED_AXIS) if axis == "Z" else (axis,)
        along = next((name for name in candidates if name in image.axes), None)
        found: dict[tuple[int, ...], list[Plane]] = {}
        for plane in members:
            key = tuple(_without(plane.index, along).values()) if along else ()
            found.setdefault(key, []).append(plane)
        yield from ((along, series) for series in found.values())


def _trace(series: Sequence[Plane], along: str) -> FocusCurve:
    details = []
    for plane, detail in zip(series, _details(series), strict=True):
        if isinstance(detail, ImageError):
            raise ImageError(f"{describe_index({along: plane.index[along]})}: {detail}")
        details.append(detail)
    return trace_focus(details)


def _details(series: Sequence[Plane]) -> Iterator[Detail | ImageError]:
    def measure(plane: Plane) -> Detail | ImageError:
        try:
            raw = plane.raw()
        except ImageError as error:
            return error
        return measure_detail(raw.values, raw.valid)

    width, height = series[0].size
    share = width * height / PIXELS_IN_FLIGHT
    return map_in_order(measure, series, usable_cores(), lambda _: share)


def _why_no_series(plane: Plane, axis: str) -> str:
    others = list(plane.series.axes)
    if not plane.is_slide:
        try:
            plane.raw()  # one bad image in a file of many looks like a single plane
        except ImageError as error:
            return str(error)
    if not others:
        return "it is a single plane; for a folder of numbered planes, use --series"
    return f"it has no {axis} axis, only {' and '.join(others)}; --along takes another as focus"


def _place(plane: Plane) -> dict[str, int]:
    return {axis: at for axis, at in plane.index.items() if axis not in plane.series.axes}


def _without(index: dict[str, int], axis: str | None) -> dict[str, int]:
    return {name: at for name, at in index.items() if name != axis}
