"""From files and arrays to fields: one channel at one position and time, with its Z planes."""

import dataclasses
import functools
import itertools
import os
import re
import string
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from iqa_core.base.errors import ImageError
from iqa_core.measures.plates.names import PlateName, parse_name
from iqa_core.measures.plates.numbering import is_numbered, order_series
from iqa_core.reading import Plane, ReadOptions, Source, choose_plane, open_planes
from iqa_core.reading.folders import STDIN, find_images

UNNAMED_AXIS = "I"
"""The pages of a TIFF that does not say what they are."""
_MIN_SIDE_RATIO = 0.75  # planes that were aligned and cropped one by one differ a little


@dataclass(frozen=True)
class Slice:
    """One plane of a field. Its file may be closed, since a plate has too many to keep open."""

    path: str | None
    index: dict[str, int]
    """Its position within that file."""
    size: tuple[int, int]
    open: Callable[[], Plane]
    """Raises `ImageError`."""


@dataclass(frozen=True)
class Field:
    """One channel at one position and time."""

    path: str | None
    """Its file; for a file a plane, their folder or a pattern such as `c1_z*.tif`."""
    index: dict[str, int] = field(default_factory=dict)
    """Its position within the file, on every axis but that of focus."""
    names: dict[str, str] = field(default_factory=dict)
    """From the file's name and metadata: plate, well, field, time, channel and series."""
    slices: Sequence[Slice] = ()
    """In order of focus. There are none after an error."""
    axis: str | None = None
    """The file's axis along which the slices lie, if they are in one file."""
    step_um: float | None = None
    """From one slice to the next, if the file states it."""
    is_incomplete: bool = False
    """Whether the file lacks some of the planes that it states."""
    error: str | None = None

    @property
    def positions(self) -> list[int]:
        """Each slice's plane number, from 0. Those of absent planes are skipped."""
        return [each.index[self.axis] if self.axis else n for n, each in enumerate(self.slices)]


@dataclass
class FileGroup:
    """A file, or the files that hold the planes of one series, in order."""

    label: str
    files: list[str]
    names: dict[str, str] = field(default_factory=dict)
    error: str | None = None


def group_files(
    paths: Iterable[str], pattern: re.Pattern[str] | None = None, series: bool = False
) -> list[FileGroup]:
    """Search folders, and join files whose names differ only in their plane. Nothing is decoded.

    Args:
        paths: Files and folders.
        pattern: From `compile_pattern`. By default, instruments' names are recognised.
        series: Take each folder's other numbered files as the planes of a series.
    """
    groups: list[FileGroup] = []
    stacks: dict[Any, tuple[FileGroup, list[tuple[float, str]]]] = {}
    named: list[tuple[FileGroup, PlateName]] = []
    numbered: dict[str, list[str]] = {}
    for path, problem in dict(find_images(paths)).items():
        name = parse_name(path, pattern)
        group = FileGroup(path, [path], dict(name.names) if name else {})
        if problem or (path != STDIN and not os.path.lexists(path)):
            group.error = str(problem or "there is no such file or folder")
        elif name and name.is_thumbnail:
            continue
        elif name and name.plane is not None:
            key = (name.folder, name.variant, *name.names.items())
            first, planes = stacks.setdefault(key, (group, []))
            planes.append((name.plane, path))
            if first is not group:
                continue
        elif pattern and not name:
            group.error = "its name does not match the pattern"
        elif series and is_numbered(path):
            numbered.setdefault(os.path.dirname(path), []).append(path)
            continue
        elif series:
            group.error = "its name has no number, so it has no place in a series"
        groups.append(group)
        if name:
            named.append((group, name))
    for group, planes in stacks.values():
        _order_planes(group, planes)
    _name_plates(named)
    for folder, files in numbered.items():
        for glob, ordered in order_series(files).items():
            label = os.path.join(folder, glob) if glob else folder or os.curdir
            lone = f"{os.path.basename(ordered[0])} is its only numbered file"
            groups.append(FileGroup(label, ordered, error=lone if len(ordered) == 1 else None))
    return groups


def open_fields(group: FileGroup, options: ReadOptions, along: str = "Z") -> Iterator[Field]:
    """The fields in a group of files, from their headers. What cannot be opened has an error."""
    try:
        if group.error:
            raise ImageError(group.error)
        if len(group.files) > 1:
            fields = _fields_across_files(group, options)
        else:
            source = sys.stdin.buffer if group.label == STDIN else group.label
            fields = split_fields(open_planes(source, options), group.label, along)
        for found in fields:
            names = group.names | found.names
            if "channel" in group.names and "C" not in found.index:
                names["channel"] = group.names["channel"]
            yield dataclasses.replace(found, names=names)
    except ImageError as error:
        yield Field(group.label, names=group.names, error=str(error))


def fields_in_memory(
    source: Source, options: ReadOptions, axes: str | None = None, along: str = "Z"
) -> Iterator[Field]:
    """The fields of an array, an image or a file's bytes. Raises `ImageError`."""
    if not hasattr(source, "shape"):
        yield from split_fields(open_planes(source, options), None, along)
        return
    if axes is None and len(source.shape) == 3 and source.shape[-1] not in (1, 3, 4):
        axes = "ZYX"
    axes = (axes or "").upper()
    # Reading merges three or four channels into one colour picture, so they take another letter.
    is_colour = "C" not in axes[:-1]
    alias = "C" if is_colour else next(a for a in string.ascii_uppercase if a not in axes + "I")

    def restore(index: dict[str, int]) -> dict[str, int]:
        return {"C" if axis == alias else axis: at for axis, at in index.items()}

    planes = open_planes(
        source, dataclasses.replace(options, axes=axes.replace("C", alias) or None)
    )
    for found in split_fields(planes, None, along.replace("C", alias)):
        slices = [dataclasses.replace(each, index=restore(each.index)) for each in found.slices]
        axis = "C" if found.axis == alias else found.axis
        yield dataclasses.replace(found, index=restore(found.index), slices=slices, axis=axis)


def split_fields(planes: Iterable[Plane], path: str | None, along: str = "Z") -> Iterator[Field]:
    """One source's planes as fields. Where there is no axis `along`, each plane is one."""
    candidates = (along, UNNAMED_AXIS) if along == "Z" else (along,)
    for series, members in itertools.groupby(planes, lambda plane: plane.series):
        axis = next((name for name in candidates if name in series.axes), None)
        stacks: dict[tuple[tuple[str, int], ...], list[Plane]] = {}
        for plane in members:
            index = tuple((name, at) for name, at in plane.index.items() if name != axis)
            stacks.setdefault(index, []).append(plane)
        for index, stack in stacks.items():
            slices = [Slice(path, p.index, p.size, functools.partial(_same, p)) for p in stack]
            step_um = series.spacing_um.get(axis or "")
            is_short = series.is_incomplete and len(stack) < series.axes.get(axis or "", 1)
            yield Field(path, dict(index), stack[0].names, slices, axis, step_um, is_short)


def axis_name(text: str) -> str:
    """An axis as typed, in capitals. Greek letters keep their case, which LIF tells apart."""
    return text.upper() if text.isascii() else text


def _order_planes(group: FileGroup, planes: list[tuple[float, str]]) -> None:
    if len(planes) == 1:
        return
    # ImageXpress keeps a projection of the stack in ZStep_0.
    planes = sorted(plane for plane in planes if "ZStep_0" not in plane[1].split(os.sep)) or planes
    group.files = [path for _, path in planes]
    prefix = os.path.commonprefix(group.files)  # noqa: RUF071 - by characters, for a label
    reversed_ends = [path[len(prefix) :][::-1] for path in group.files]
    suffix = os.path.commonprefix(reversed_ends)[::-1]  # noqa: RUF071
    is_one = len(planes) == 1
    group.label = prefix if is_one else f"{prefix.rstrip(string.digits)}*{suffix}"
    for (number, path), (following, other) in itertools.pairwise(planes):
        if number == following:
            group.error = f"{path} and {other} are both plane {number:g} of one field and channel"


def _name_plates(named: Sequence[tuple[FileGroup, PlateName]]) -> None:
    """Name plates after their folders, if the same field is in several."""
    places = {(name.folder, *name.names.items()) for _, name in named}
    if max(Counter(place[1:] for place in places).values(), default=0) > 1:
        for group, name in named:
            group.names["plate"] = name.folder


def _fields_across_files(group: FileGroup, options: ReadOptions) -> Iterator[Field]:
    first_name, stacks, names = os.path.basename(group.files[0]), list[list[Slice]](), []
    for file in group.files:
        try:
            planes = list(open_planes(file, options))
            if "Z" in planes[0].index or len({plane.size for plane in planes}) > 1:
                raise ImageError("it is a series by itself, so it cannot be a plane of another")
            if not stacks:
                stacks, names = [[] for _ in planes], [plane.names for plane in planes]
            else:
                _check_alike(planes, [stack[0] for stack in stacks], first_name)
        except ImageError as error:
            raise ImageError(f"{os.path.basename(file)}: {error}") from error
        for stack, plane in zip(stacks, planes, strict=True):
            reopen = functools.partial(_reopen, file, options, plane.index)
            stack.append(Slice(file, plane.index, plane.size, reopen))
    for stack, stack_names in zip(stacks, names, strict=True):
        yield Field(group.label, stack[0].index, stack_names, stack)


def _check_alike(planes: Sequence[Plane], first: Sequence[Slice], first_name: str) -> None:
    if [plane.index for plane in planes] != [each.index for each in first]:
        raise ImageError(f"its channels or pages are not those of {first_name}")
    sizes = planes[0].size, first[0].size
    if any(min(sides) < _MIN_SIDE_RATIO * max(sides) for sides in zip(*sizes, strict=True)):
        size, expected = ("{} x {}".format(*each) for each in sizes)
        raise ImageError(f"it is {size} pixels, and {first_name} is {expected}")


def _reopen(file: str, options: ReadOptions, index: dict[str, int]) -> Plane:
    return choose_plane(open_planes(file, options), index)[0]


def _same(plane: Plane) -> Plane:
    return plane
