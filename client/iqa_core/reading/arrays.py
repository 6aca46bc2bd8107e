"""NumPy arrays, and lazy ones that slice like them, as input."""

from typing import Any

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.frames import Frames

_COLOUR_COUNTS = (1, 3, 4)


def open_array(array: Any, axes: str | None) -> Frames:
    shape = tuple(array.shape)
    if not isinstance(array.dtype, np.dtype):  # such as a torch tensor
        array = np.asarray(array)
    if array.dtype.kind not in "buif":
        raise ImageError(f"an array of {array.dtype} is not an image")
    axes = (axes or _guess_axes(shape)).upper()
    if not (len(set(axes)) == len(axes) == len(shape) and {"Y", "X"} <= set(axes)):
        raise ImageError(f"axes={axes!r} must give each axis of {shape} a letter, with Y and X")
    sizes = dict(zip(axes, shape, strict=True))
    if 0 in shape:
        raise ImageError(f"an array of shape {shape} is empty")
    inner = "YXC" if sizes.get("C") in _COLOUR_COUNTS else "YX"
    outer = {axis: size for axis, size in sizes.items() if axis not in inner}

    def read(position: tuple[int, ...]) -> Array:
        at = dict(zip(outer, position, strict=True))
        plane = np.asarray(array[tuple(at.get(axis, slice(None)) for axis in sizes)])
        left = [axis for axis in sizes if axis in inner]
        return plane.transpose([left.index(axis) for axis in inner])

    return Frames(sizes["X"], sizes["Y"], read, axes=outer)


def _guess_axes(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        raise ImageError(f"an array of shape {shape} is not an image; pass encoded data as bytes")
    if len(shape) == 2:
        return "YX"
    first, last = shape[0] in _COLOUR_COUNTS, shape[-1] in _COLOUR_COUNTS
    if len(shape) == 3 and first != last:
        return "CYX" if first else "YXC"
    examples = "'YXC', 'CYX' or 'ZYX'" if len(shape) == 3 else "'TYXC' or 'TZYX'"
    raise ImageError(f"an array of shape {shape} is ambiguous; pass axes=, such as {examples}")
