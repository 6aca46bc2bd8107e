"""Arranging the fields of files into layers and sliders. Only headers are read."""

import dataclasses
import functools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from iqa_client import ImageError
from iqa_core.measures.plates.fields import Field, FileGroup, group_files, open_fields
from iqa_core.measures.plates.names import compile_pattern, parse_name, well_position
from iqa_core.reading import Plane, ReadOptions, open_planes
from iqa_core.reading.folders import find_images
from iqa_core.reading.series import Series
from napari_iqa.scoring import plates
from napari_iqa.scoring.origin import Origin, PlaneOrigin, field_key

_PLACE_AXES = {"series", "row", "column", "field", "C"}


@dataclass(frozen=True)
class Header:
    """A field, with what its file says of it. It keeps no file open."""

    field: Field
    axes: tuple[str, ...] = ()
    spacing_um: dict[str, float] = dataclasses.field(default_factory=dict)
    colour: str = ""
    pixel_type: object = None
    """Equal for planes that one array can hold."""
    is_photo: bool = False
    is_slide: bool = False

    @property
    def channel(self) -> str:
        name = self.field.names.get("channel", "")
        if not name and "C" in self.field.index:
            return f"C={self.field.index['C']}"
        return f"channel {name}" if name.isdecimal() else name


@dataclass
class Layout:
    """One image or plate: a layer for each channel, all with the same sliders."""

    name: str
    sliders: dict[str, int]
    channels: list[tuple[Header, Origin]]
    """The first field of each, and its planes."""
    plate_fields: list[plates.Field] = field(default_factory=list)


def lay_out(paths: Sequence[str], pattern: str | None) -> tuple[list[Layout], list[str]]:
    """Arrange files and folders: a plate as one, single planes as a stack, others one by one.

    Args:
        paths: What the user opened.
        pattern: For file names. It may be left over from another plate, so it is ignored if it
            matches none of them, or if instruments' own names tell more of them apart.

    Returns:
        The layouts, and a message for each image that is left out as it cannot be opened.
    """
    compiled = compile_pattern(pattern or None)
    if compiled and _count_names(paths, compiled) < max(1, _count_names(paths, None)):
        compiled = pattern = None
    groups = group_files(paths, compiled)
    headers = [header for group in groups for header in _read_headers(group, len(groups) > 1)]
    name = os.path.basename(os.path.normpath(os.path.commonpath(paths)))
    on_plate = [header for header in headers if header.field.names.get("well")]
    if len({(h.field.path, h.field.names["well"], _site(h.field)) for h in on_plate}) < 2:
        on_plate = []
    others = [h for h in headers if not (on_plate and h.field.names.get("well"))]
    make = functools.partial(_layout, tuple(paths), pattern or None)
    layouts = []
    if any(not header.field.error for header in on_plate):
        layouts.append(_plate(name, on_plate, make))
    layouts += _images(name, [header for header in others if not header.field.error], make)
    problems = {
        f"{os.path.basename(header.field.path or '')}: {header.field.error}": None
        for header in (others if layouts else headers)
        if header.field.error
    }
    return layouts, list(problems)


def adopt(path: str, shape: tuple[int, ...]) -> Origin | None:
    """Return the origin of a layer that another reader made, if its axes are the file's own.

    Args:
        path: The layer's file.
        shape: Of its data, without any colour axis.
    """
    headers = list(_read_headers(FileGroup(path, [path], _names_of(path)), is_one_of_many=True))
    if not headers or any(
        header.field.error or "series" in header.field.index for header in headers
    ):
        return None
    axes = headers[0].axes
    placed = [(dict(h.field.index), h) for h in headers]
    ((_, origin),) = _layout((path,), None, "", axes, placed, split_channels=False).channels
    width, height = headers[0].field.slices[0].size
    return origin if (*_sizes(origin), height, width) == shape else None


def _count_names(paths: Sequence[str], pattern: re.Pattern[str] | None) -> int:
    """Return how many different places on a plate the files' names give."""
    names = (parse_name(path, pattern) for path, _ in find_images(paths, quiet=True))
    return len({(*name.names.items(), name.plane) for name in names if name})


def _names_of(path: str) -> dict[str, str]:
    name = parse_name(path)
    return name.names if name else {}


def _read_headers(group: FileGroup, is_one_of_many: bool) -> Iterator[Header]:
    for found in open_fields(group, ReadOptions()):
        try:
            if found.error:
                raise ImageError(found.error)
            plane = found.slices[0].open()
            if plane.size == (1, 1):  # the placeholder of an image whose metadata is damaged
                plane.raw()
        except ImageError as error:
            yield Header(dataclasses.replace(found, slices=(), error=str(error)))
            continue
        if is_one_of_many:  # a plate has more files than may be open at once
            slices = [
                dataclasses.replace(s, open=functools.partial(_reopen, s.path or "", s.index))
                for s in found.slices
            ]
            found = dataclasses.replace(found, slices=slices)
        yield _header(found, plane.series)


def _header(found: Field, series: Series) -> Header:
    frames, colours = series.frames, series.channel_colours
    is_across_files = found.axis is None and len(found.slices) > 1
    return Header(
        found,
        (*series.axes, *(["Z"] if is_across_files else [])),
        series.spacing_um,
        colours[found.index.get("C", 0)] if colours else "",
        (series.kind, frames.colour, frames.full_scale),
        frames.is_photo,
        series.is_slide,
    )


def _reopen(path: str, index: dict[str, int]) -> Plane:
    try:
        status = os.stat(path)
        return _planes_of(path, status.st_mtime_ns, status.st_size)[frozenset(index.items())]
    except (OSError, KeyError):
        raise ImageError("the file has been changed or removed since it was opened") from None


@functools.lru_cache(maxsize=8)
def _planes_of(path: str, *_version: int) -> dict[frozenset[tuple[str, int]], Plane]:
    return {frozenset(plane.index.items()): plane for plane in open_planes(path, ReadOptions())}


def _site(found: Field) -> tuple[str, int, int]:
    """Return what tells a field from the others of its well."""
    return found.names.get("field", ""), found.index.get("field", 0), found.index.get("series", 0)


def _natural(text: str) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def _plate(name: str, headers: list[Header], make: Callable[..., Layout]) -> Layout:
    wells = {h.field.names["well"]: plates.well_of(h.field.names, h.field.index) for h in headers}
    order = sorted(wells, key=lambda w: (well_position(w) or (-1, -1), _natural(w)))
    well_steps = {well: step for step, well in enumerate(order)}
    sites: dict[str, set[tuple[str, int, int, int]]] = {}
    repeats, header_sites = Counter[object](), []
    for header in headers:
        found = header.field
        key = *found.names.items(), *found.index.items()
        repeats[key] += 1  # a field that was imaged twice takes a step of its own
        header_sites.append((*_site(found), repeats[key]))
        sites.setdefault(found.names["well"], set()).add(header_sites[-1])
    # A field keeps its step in every well if it is named, even where others were not imaged.
    named = sorted(
        {site for site in header_sites if site[0]}, key=lambda s: (_natural(s[0]), s[1:])
    )
    site_steps = {well: named + sorted(own - {*named}) for well, own in sites.items()}
    steps = {
        axis: sorted({h.field.names.get(axis, "") for h in headers}, key=_natural)
        for axis in ("plate", "time")
    }
    placed, plate_fields = [], {}
    for header, header_site in zip(headers, header_sites, strict=True):
        names = header.field.names
        well, site = names["well"], site_steps[names["well"]].index(header_site)
        position = {key: values.index(names.get(key, "")) for key, values in steps.items()}
        position |= header.field.index | {"well": well_steps[well], "field": site}
        if not header.field.error:
            placed.append((position, header))
        if place := wells[well]:
            number = int(names["field"]) if names.get("field", "").isdecimal() else site
            entry = plates.Field(place, number, (well_steps[well], site), header.field.error)
            if not header.field.error or entry.steps not in plate_fields:
                plate_fields[entry.steps] = entry
    file_axes = (axis for _, header in placed for axis in header.axes if axis not in _PLACE_AXES)
    varying = [key for key, values in steps.items() if len(values) > 1]
    layout = make(name, (*dict.fromkeys(["well", "field", *varying, *file_axes]),), placed)
    layout.sliders["well"] = len(order)
    layout.plate_fields = [plate_fields[key] for key in sorted(plate_fields)]
    return layout


def _images(name: str, headers: list[Header], make: Callable[..., Layout]) -> list[Layout]:
    """Return a stack of the one-plane files of each type, then a layout for each other image."""
    stacks: dict[object, list[Header]] = {}
    images: dict[tuple[str | None, int | None, int | None], list[Header]] = {}
    has_many_files = len({header.field.path for header in headers}) > 1
    for header in sorted(headers, key=lambda header: _natural(header.field.path or "")):
        found = header.field
        if has_many_files and not (header.axes or found.index or header.is_slide):
            stacks.setdefault(header.pixel_type, []).append(header)
        else:
            key = found.path, found.index.get("series"), found.index.get("field")
            images.setdefault(key, []).append(header)
    layouts: list[Layout] = []
    for stack in stacks.values():
        is_series = len({header.field.slices[0].size for header in stack}) == 1
        axis = "file" if is_series else "image"
        layouts.append(make(name, (axis,), [({axis: n}, h) for n, h in enumerate(stack)], False))
    # Images share their sliders, so each gets every axis.
    every = (axis for image in images.values() for axis in image[0].axes if axis != "C")
    axes = (*dict.fromkeys(every),)
    for (path, series, site), image in images.items():
        title = os.path.basename(os.path.normpath(path or ""))
        if (number := site if series is None else series) is not None:
            title += f" {image[0].field.names.get('series', number)}"
        layouts.append(make(title, axes, [(dict(h.field.index), h) for h in image]))
    return layouts


def _layout(
    paths: tuple[str, ...],
    pattern: str | None,
    name: str,
    axes: tuple[str, ...],
    placed: Sequence[tuple[dict[str, int], Header]],
    split_channels: bool = True,
) -> Layout:
    """Return the layout of fields, each given with its position on all `axes` but that of focus."""
    channels: dict[object, tuple[Header, Origin]] = {}
    depth_count = 1 + max(header.field.positions[-1] for _, header in placed)
    for position, header in placed:
        found = header.field
        key = (header.channel, found.index.get("C")) if split_channels else None
        origin = Origin(
            paths, axes, {}, header.spacing_um, header.is_photo, header.is_slide, pattern
        )
        _, origin = channels.setdefault(key, (header, origin))
        axis = found.axis or "Z"
        planes = list(zip(found.positions, found.slices, strict=True))
        for depth, each in planes:
            plane = PlaneOrigin(each, field_key(found.path, found.index), found.names)
            # A channel that was recorded at one Z shows at every Z.
            is_flat = len(planes) == 1 and not found.is_incomplete
            for step in range(depth_count) if is_flat else [depth]:
                at = position | {axis: step}
                origin.planes[tuple(at.get(a, 0) for a in axes)] = plane
    ordered = sorted(
        channels.values(), key=lambda c: (c[0].field.index.get("C", 0), _natural(c[0].channel))
    )
    sizes = map(max, zip(*(_sizes(origin) for _, origin in ordered), strict=True))
    return Layout(name, dict(zip(axes, sizes, strict=True)), ordered)


def _sizes(origin: Origin) -> list[int]:
    return [max(steps) + 1 for steps in zip(*origin.planes, strict=True)]
