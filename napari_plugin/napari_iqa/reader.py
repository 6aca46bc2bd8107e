"""Opens microscopes' files and OME-Zarr plates as lazy layers, one for each channel."""

import copy
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from iqa_client import ImageError
from iqa_core.reading import Plane, ReadOptions, open_planes
from iqa_core.reading.frames import Level, blaming
from napari_iqa.scoring.plates import FIELDS, Field, Well

LayerData = tuple[Any, dict[str, Any], str]

_COLOUR_MAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_MIN_PYRAMID_PIXELS = 25_000_000
_TILE = 1024


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """napari's hook. Another reader is left to take a URL, or a Zarr array with no OME metadata."""
    if not isinstance(path, str) or not os.path.exists(path):
        return None
    if os.path.isdir(path):
        try:
            next(open_planes(path, ReadOptions()))
        except ImageError:
            return None
    return read_layers


def read_layers(path: str) -> list[LayerData]:
    """Describe a file's layers. Only one plane of each is decoded, to learn its type and range.

    A plate's wells and fields become its first two sliders.

    Raises:
        ImageError: The file cannot be opened, or none of its planes can be read.
    """
    name = os.path.basename(os.path.normpath(path))
    try:
        planes = open_planes(path, ReadOptions())
        images = [list(image) for _, image in itertools.groupby(planes, lambda p: p.series)]
        if "well" in images[0][0].names:
            return list(_plate_layers(name, images))
        return _image_layers(name, images)
    except ImageError as error:
        raise ImageError(f"{name}: {error}") from error


def _image_layers(name: str, images: list[list[Plane]]) -> list[LayerData]:
    """Images share their sliders, so each gets every axis. Only the first is shown, on top."""
    every = [plane for image in images for plane in image]
    axes, measured = _sliders(every), _measured_axes(every)
    layers, problems = list[LayerData](), list[ImageError]()
    for image in images:
        first, title = image[0], name
        if "series" in first.index:
            title = f"{name} {first.names.get('series', first.index['series'])}"
        sizes = {axis: first.series.axes.get(axis, 1) for axis in axes}
        placed = [(tuple(plane.index.get(axis, 0) for axis in axes), plane) for plane in image]
        try:
            layers[:0] = list(
                _channel_layers(title, sizes, measured, placed, {"visible": not layers})
            )
        except ImageError as error:
            problems.append(error)
            if len(problems) == len(images):
                raise
            warnings.warn(f"{title}: {error}", stacklevel=1)  # napari shows it
    return layers


def _plate_layers(name: str, images: list[list[Plane]]) -> Iterator[LayerData]:
    steps: dict[Well, int] = {}
    fields, readable = [], list[tuple[Field, Plane]]()
    for image in images:
        index = image[0].index
        well = Well(image[0].names["well"], index["row"], index["column"])
        step = steps.setdefault(well, len(steps))
        # A field whose metadata is damaged stands as a single pixel.
        error = _fault(image[0]) if image[0].size == (1, 1) else None
        fields.append(Field(well, index["field"], step, error))
        readable += [] if error else [(fields[-1], plane) for plane in image]
    if not readable:
        raise ImageError(fields[0].error)
    axes = _sliders([plane for _, plane in readable])
    placed = [
        ((field.step, field.number, *(plane.index.get(axis, 0) for axis in axes)), plane)
        for field, plane in readable
    ]
    counts = {"well": len(steps), "field": max(field.number for field in fields) + 1}
    measured = _measured_axes([plane for _, plane in readable])
    return _channel_layers(name, counts | axes, measured, placed, {"metadata": {FIELDS: fields}})


def _sliders(planes: Sequence[Plane]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for series in dict.fromkeys(plane.series for plane in planes):
        sizes |= {axis: max(n, sizes.get(axis, 0)) for axis, n in series.axes.items()}
    return {axis: size for axis, size in sizes.items() if axis != "C"}


def _measured_axes(planes: Sequence[Plane]) -> set[str]:
    """Those that are in micrometres wherever they occur. napari cannot mix units on an axis."""
    every = {plane.series for plane in planes}
    stated = {axis for series in every for axis in series.spacing_um}
    return stated - {a for s in every for a in (*s.axes, "Y", "X") if a not in s.spacing_um}


def _channel_layers(
    name: str,
    axes: dict[str, int],
    measured: set[str],
    placed: list[tuple[tuple[int, ...], Plane]],
    extras: dict[str, Any],
) -> Iterator[LayerData]:
    channels: dict[int, dict[tuple[int, ...], Plane]] = {}
    for position, plane in placed:
        channels.setdefault(plane.index.get("C", 0), {})[position] = plane
    for number, planes in channels.items():
        first, sample = _sample(list(planes.values()))
        labels, spacing = (*axes, "Y", "X"), first.series.spacing_um
        options: dict[str, Any] = {
            "name": name,
            "rgb": sample.ndim == 3,
            "axis_labels": labels,
            "scale": [spacing.get(axis, 1) if axis in measured else 1 for axis in labels],
            "units": ["um" if axis in measured else "pixel" for axis in labels],
            **copy.deepcopy(extras),
        }
        if sample.ndim == 2 or sample.dtype != np.uint8:
            low, high = np.nanquantile(sample.astype(np.float32), (0, 0.9999))
            options["contrast_limits"] = (low, high) if high > low else None
        if len(channels) > 1:
            options["name"] = f"{first.names.get('channel', f'C={number}')} {name}"
            options["colormap"] = _COLOUR_MAPS[number % len(_COLOUR_MAPS)]
            options["blending"] = "additive"
        shape = tuple(axes.values())
        if _needs_pyramid(first) and "metadata" not in extras:
            levels = [
                _lazy_level(planes, shape, level, sample) for level in first.series.frames.levels
            ]
            yield levels if len(levels) > 1 else levels[0], options, "image"
        else:
            yield _lazy_planes(planes, shape, sample), options, "image"


def _needs_pyramid(plane: Plane) -> bool:
    return plane.series.has_pyramid and math.prod(plane.size) > _MIN_PYRAMID_PIXELS


def _fault(plane: Plane) -> str | None:
    try:
        plane.raw()
    except ImageError as error:
        return str(error)
    return None


def _sample(planes: list[Plane]) -> tuple[Plane, NDArray[Any]]:
    """The middle plane or the next that can be read, and its values or its smallest level's."""
    problem = None
    for plane in planes[len(planes) // 2 :] + planes[: len(planes) // 2]:
        try:
            if not _needs_pyramid(plane):
                return plane, plane.raw().values
            level = plane.series.frames.levels[-1]
            return plane, _read_box(plane, level, (0, 0, level.width, level.height))
        except ImageError as error:
            problem = problem or error
    raise problem or ImageError("it has no planes")


def _read_box(plane: Plane, level: Level, box: tuple[int, int, int, int]) -> NDArray[Any]:
    with blaming(plane.series.kind):
        samples = np.atleast_3d(level.read(tuple(plane.index[a] for a in plane.series.axes), box))
    return np.asarray(samples[..., :3] if samples.shape[2] >= 3 else samples[..., 0])


def _lazy_planes(
    planes: dict[tuple[int, ...], Plane], shape: tuple[int, ...], sample: NDArray[Any]
) -> Any:
    """A plane that is missing is black, and so is the rest of one that is smaller than others."""
    width, height = map(int, np.max([plane.size for plane in planes.values()], axis=0))

    def read(position: tuple[int, ...], _: int, __: int) -> NDArray[Any]:
        whole = np.zeros((height, width, *sample.shape[2:]), sample.dtype)
        if position in planes:
            values = planes[position].raw().values
            whole[: values.shape[0], : values.shape[1]] = values
        return whole

    return _lazy(read, shape, (height, width), max(height, width), sample)


def _lazy_level(
    planes: dict[tuple[int, ...], Plane], shape: tuple[int, ...], level: Level, sample: NDArray[Any]
) -> Any:
    def read(position: tuple[int, ...], top: int, left: int) -> NDArray[Any]:
        box = left, top, min(_TILE, level.width - left), min(_TILE, level.height - top)
        return _read_box(planes[position], level, box)

    return _lazy(read, shape, (level.height, level.width), _TILE, sample)


def _lazy(
    read: Callable[[tuple[int, ...], int, int], NDArray[Any]],
    shape: tuple[int, ...],
    size: tuple[int, int],
    tile: int,
    sample: NDArray[Any],
) -> Any:
    """An array of `shape` planes, in tiles that `read` gives from a position, a top and a left."""
    count, colours = len(shape), sample.shape[2:]

    def block(block_id: tuple[int, ...]) -> NDArray[Any]:
        values = read(block_id[:count], block_id[count] * tile, block_id[count + 1] * tile)
        return values[(None,) * count]

    whole = (*shape, *size, *colours)
    chunks = da.empty(whole, chunks=(*[1] * count, tile, tile, *colours)).chunks
    empty = np.empty((0,) * len(whole), sample.dtype)
    # A name of its own, or dask would pickle the open file to make one, and confuse two files.
    name = f"iqa-{os.urandom(16).hex()}"
    return da.map_blocks(  # type: ignore[no-untyped-call]
        block, chunks=chunks, meta=empty, dtype=sample.dtype, name=name
    )
