"""NumPy arrays, lazy ones that slice like them, and torch tensors, as input."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.frames import Frames

_COLOUR_COUNTS = (1, 3, 4)
_BATCH_AXIS = "1"  # of a batch of one


def is_batch(source: Any) -> bool:
    """Whether `source` is an array or tensor of images, [N, C, H, W] or [N, H, W, C]."""
    shape = tuple(getattr(source, "shape", ()))
    return len(shape) == 4 and _image_axes(shape[1:]) is not None


def open_array(array: Any, axes: str | None) -> Frames:
    """Describe an array's planes. `axes` has a letter for each axis, or is guessed."""
    shape = tuple(array.shape)
    if not isinstance(array.dtype, np.dtype):
        try:
            array = _from_tensor(array)
        except (TypeError, RuntimeError) as error:
            raise ImageError(f"cannot take the tensor's values: {one_line(error)}") from error
    if array.dtype.name == "bfloat16":  # as JAX and TensorFlow give it
        array = array.astype(np.float32)
    if array.dtype.kind not in "buif":
        raise ImageError(f"an array of {array.dtype} is not an image")
    axes = (axes or _guess_axes(shape)).upper()
    if not (len(set(axes)) == len(axes) == len(shape) and {"Y", "X"} <= set(axes)):
        raise ImageError(f"axes={axes!r} must give each axis of {shape} a letter, with Y and X")
    sizes = dict(zip(axes, shape, strict=True))
    if 0 in shape:
        raise ImageError(f"an array of shape {shape} is empty")
    inner = "YXC" if sizes.get("C") in _COLOUR_COUNTS else "YX"
    outer = {axis: size for axis, size in sizes.items() if axis not in inner + _BATCH_AXIS}

    def read(position: tuple[int, ...]) -> Array:
        at = dict(zip(outer, position, strict=True)) | {_BATCH_AXIS: 0}
        part = array[tuple(at.get(axis, slice(None)) for axis in sizes)]
        is_masked = isinstance(part, np.ndarray) and hasattr(part, "mask")
        plane = part if is_masked else np.asarray(part)
        remaining = [axis for axis in sizes if axis in inner]
        return plane.transpose([remaining.index(axis) for axis in inner])

    return Frames(sizes["X"], sizes["Y"], read, axes=outer)


def denormalise(frames: Frames, mean: Sequence[float], std: Sequence[float]) -> Frames:
    """Undo `(values - mean) / std`, where each has one number, or one for each colour."""

    def read(position: tuple[int, ...]) -> Array:
        values = np.atleast_3d(frames.read(position)).astype(np.float32)
        colours = values[..., :3]  # not alpha
        if colours.shape[2] < 3 and len({*mean}) + len({*std}) > 2:
            raise ImageError("mean and std are for three colours, and the image is grey")
        colours *= np.asarray(std[: colours.shape[2]], np.float32)
        colours += np.asarray(mean[: colours.shape[2]], np.float32)
        return values

    return dataclasses.replace(frames, read=read)


def is_floating(array: Any) -> bool:
    """Whether an array or a tensor holds floats of any precision."""
    return "float" in str(array.dtype)


def _guess_axes(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        raise ImageError(f"an array of shape {shape} is not an image; pass encoded data as bytes")
    if len(shape) == 2:
        return "YX"
    if len(shape) == 3 and (axes := _image_axes(shape)):
        return axes
    if len(shape) == 4 and shape[0] == 1 and (axes := _image_axes(shape[1:])):
        return _BATCH_AXIS + axes
    examples = "'YXC', 'CYX' or 'ZYX'" if len(shape) == 3 else "'TYXC' or 'TZYX'"
    raise ImageError(f"an array of shape {shape} is ambiguous; pass axes=, such as {examples}")


def _image_axes(shape: tuple[int, ...]) -> str | None:
    first, last = shape[0] in _COLOUR_COUNTS, shape[-1] in _COLOUR_COUNTS
    return None if first == last else "CYX" if first else "YXC"


def _from_tensor(tensor: Any) -> Array:
    """Convert a tensor to an array. Duck typing spares the import of torch."""
    if hasattr(tensor, "detach"):
        tensor = tensor.detach().cpu()
        if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy lacks bfloat16
            tensor = tensor.float()
    return np.asarray(tensor)
