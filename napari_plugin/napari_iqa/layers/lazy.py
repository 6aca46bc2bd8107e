"""Lazy arrays over a layer's planes, and the range in which to display them."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from iqa_client import ImageError
from iqa_core.reading import Plane
from iqa_core.reading.frames import Box, Level, as_image_errors
from napari_iqa.scoring.origin import Origin, Position

_MIN_PYRAMID_PIXELS = 25_000_000
_TILE = 1024
_SAMPLED_PLANES = 5


def lazy_levels(origin: Origin, shape: Position) -> tuple[list[Any], tuple[float, float] | None]:
    """Return a layer's arrays, largest first, and its contrast limits. Up to five planes are read.

    Args:
        origin: Its planes. One that is absent or unreadable is black, and so is the rest of one
            that is smaller than the others.
        shape: The lengths of its sliders.

    Raises:
        ImageError: None of its planes can be read.
    """
    first, samples = _sample(origin)
    sample = max(samples, key=lambda values: (values.ndim, values.itemsize))
    limits = None
    if sample.ndim == 2 or sample.dtype != np.uint8:
        ranges = [np.nanquantile(values.astype(np.float32), (0, 0.9999)) for values in samples]
        low, high = float(np.nanmin(ranges)), float(np.nanmax(ranges))
        limits = (low, high) if high > low else None
    sizes = {plane.slice.size for plane in origin.planes.values()}
    if (
        _needs_pyramid(first)
        and len({plane.slice.path for plane in origin.planes.values()}) == len(sizes) == 1
    ):
        numbers = range(len(first.series.frames.levels))
        return [_lazy_level(origin, shape, first, number, sample) for number in numbers], limits
    width, height = map(max, zip(*sizes, strict=True))

    def read(position: Position, _: int, __: int) -> NDArray[Any]:
        whole = np.zeros((height, width, *sample.shape[2:]), sample.dtype)
        with suppress(KeyError, ImageError):  # the panel says why
            values = _values_like(origin.planes[position].slice.open(), sample)
            whole[: values.shape[0], : values.shape[1]] = values
        return whole

    return [_lazy(read, shape, (height, width), max(height, width), sample)], limits


def _needs_pyramid(plane: Plane) -> bool:
    return plane.series.has_pyramid and math.prod(plane.size) > _MIN_PYRAMID_PIXELS


def _values_like(plane: Plane, sample: NDArray[Any]) -> NDArray[Any]:
    """Return a plane's values or, if `sample`'s type cannot hold them, its 8-bit picture."""
    values = plane.raw().values
    if values.ndim == sample.ndim and np.can_cast(values.dtype, sample.dtype):
        return values
    pixels = plane.read().pixels
    return pixels if sample.ndim == 3 else pixels[..., 1]


def _sample(origin: Origin) -> tuple[Plane, list[NDArray[Any]]]:
    """Return a readable plane, and the values of a few that are spread through the layer."""
    slices = [plane.slice for plane in origin.planes.values()]
    step = -(-len(slices) // _SAMPLED_PLANES)
    found, problem = [], None
    for start in range(step):
        for each in slices[(start + step // 2) % step :: step]:
            try:
                plane = each.open()
                if _needs_pyramid(plane):
                    level = plane.series.frames.levels[-1]
                    found.append(
                        (plane, _read_box(plane, level, (0, 0, level.width, level.height)))
                    )
                else:
                    found.append((plane, plane.raw().values))
            except ImageError as error:
                problem = problem or error
        if found:
            return found[0][0], [values for _, values in found]
    raise problem or ImageError("it has no planes")


def _read_box(plane: Plane, level: Level, box: Box) -> NDArray[Any]:
    with as_image_errors(plane.series.kind):
        samples = np.atleast_3d(level.read(tuple(plane.index[a] for a in plane.series.axes), box))
    return np.asarray(samples[..., :3] if samples.shape[2] >= 3 else samples[..., 0])


def _lazy_level(
    origin: Origin, shape: Position, first: Plane, number: int, sample: NDArray[Any]
) -> Any:
    width, height = (level := first.series.frames.levels[number]).width, level.height

    def read(position: Position, top: int, left: int) -> NDArray[Any]:
        box = left, top, min(_TILE, width - left), min(_TILE, height - top)
        if position not in origin.planes:
            return np.zeros((box[3], box[2], *sample.shape[2:]), sample.dtype)
        plane = origin.planes[position].slice.open()
        return _read_box(plane, plane.series.frames.levels[number], box)

    return _lazy(read, shape, (height, width), _TILE, sample)


def _lazy(
    read: Callable[[Position, int, int], NDArray[Any]],
    shape: Position,
    size: tuple[int, int],
    tile: int,
    sample: NDArray[Any],
) -> Any:
    """Return an array of `shape` planes, whose tiles `read` gives by position, top and left."""
    count, colours = len(shape), sample.shape[2:]

    def block(block_id: Position) -> NDArray[Any]:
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
