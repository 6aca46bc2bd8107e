"""From a path, bytes, a PIL image or an array to its planes."""

import importlib
import io
import math
import os
import weakref
from collections.abc import Iterator
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading import formats
from iqa_core.reading.arrays import open_array
from iqa_core.reading.frames import Frames
from iqa_core.reading.pillow import still
from iqa_core.reading.planes import Plane, ReadOptions, Series, blaming

Source: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO | Image.Image | Array


def open_planes(source: Source, options: ReadOptions) -> Iterator[Plane]:
    """Every plane of `source`, in order. Errors give the cause; the caller adds the name."""
    data = None
    if isinstance(source, Image.Image):
        kind, found = "image", [still(source)]
    elif hasattr(source, "shape") and hasattr(source, "dtype"):
        kind, found = "array", [open_array(source, options.axes)]
    else:
        kind, found, data = _open_encoded(source)
    if options.intensity_range or options.resize or len(found) > 1 or found[0].axes:
        data = None
    for number, frames in enumerate(found):
        series = Series(frames, kind, options)
        series.check_size()
        which = {"series": number} if len(found) > 1 else {}
        for position in _positions(list(frames.axes.values())):
            yield Plane(series, which | dict(zip(frames.axes, position, strict=True)), data)


def _positions(shape: list[int]) -> Iterator[tuple[int, ...]]:
    for number in range(math.prod(shape)):  # not itertools.product, which would list each axis
        yield tuple(map(int, np.unravel_index(number, shape))) if shape else ()


def _open_encoded(source: Any) -> tuple[str, list[Frames], bytes | None]:
    if isinstance(source, str | os.PathLike):
        return _open_path(source)
    if isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
    elif hasattr(source, "read"):
        data = source.read()
    else:
        raise TypeError(f"an image is a path, bytes, a PIL image or an array, not {type(source)}")
    return *_decode_header(_identify(data[: formats.HEAD_BYTES]), io.BytesIO(data)), data


def _open_path(path: str | os.PathLike[str]) -> tuple[str, list[Frames], bytes | None]:
    try:
        with open(path, "rb") as file:
            head = file.read(formats.HEAD_BYTES)
            known = _identify(head)
            if not file.seekable():
                return _open_encoded(head + file.read())
            if known.name != "TIFF":
                file.seek(0)
                return _open_encoded(file.read())
            # A stack may be larger than memory, so the file stays open while its planes are in use.
            kept = os.fdopen(os.dup(file.fileno()), "rb")
            kept.seek(0)
    except (OSError, ValueError) as error:
        raise ImageError(f"cannot open it: {one_line(error)}") from error
    owner = _Closer(kept)
    kind, found = _decode_header(known, kept)
    for frames in found:
        frames.keeps_open = owner
    return kind, found, None


class _Closer:
    def __init__(self, file: BinaryIO) -> None:
        weakref.finalize(self, file.close)


def _identify(head: bytes) -> formats.Format:
    if not head:
        raise ImageError("the file is empty")
    known = formats.recognise(head)
    if known is None:
        raise ImageError("not an image, or not in a format that is read")
    if known.decoder is None:
        raise formats.unreadable(known)
    return known


def _decode_header(known: formats.Format, file: BinaryIO) -> tuple[str, list[Frames]]:
    module, _, function = str(known.decoder).partition(".")
    decoder = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    kind = f"{known.name} file"
    with blaming(kind):
        return kind, decoder(file)
