"""From a path, bytes, a PIL image or an array to its planes."""

import dataclasses
import io
import os
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

from PIL import Image

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.arrays import denormalise, is_floating, open_array
from iqa_core.reading.folders import is_archive, is_image_folder
from iqa_core.reading.formats import registry as formats
from iqa_core.reading.formats.photo.pillow import open_still
from iqa_core.reading.frames import Frames, as_image_errors, unreadable_frames
from iqa_core.reading.planes import Plane
from iqa_core.reading.series import ReadOptions, Series

Source: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO | Image.Image | Array


@dataclass(frozen=True)
class _Opened:
    kind: str
    series: Iterable[Frames]
    """A list, but for a plate, whose fields are opened as they are reached."""
    data: bytes | None = None


def open_planes(
    source: Source, options: ReadOptions, hold: bool = False, name: str = ""
) -> Iterator[Plane]:
    """Yield every plane of `source`, in order.

    Args:
        source: A path, a file or its bytes, a PIL image, an array or a tensor.
        options: How to read it.
        hold: Copy each plane of an image or array as it is given, so that the source may be
            closed or overwritten before the plane is read.
        name: The file name of bytes. Its suffix tells camera RAW from TIFF.

    Raises:
        ImageError: It cannot be opened. The message gives the cause; the caller adds the name.
        TypeError: It is none of those things.
    """
    if isinstance(source, Image.Image):
        opened = _Opened("image", [open_still(source)])
    elif (
        hasattr(source, "shape")
        and hasattr(source, "dtype")
        and not isinstance(source, str | bytes)
    ):
        frames = open_array(source, options.axes)
        if options.mean and options.std and is_floating(source):
            frames = denormalise(frames, options.mean, options.std)
            white = 255 if max(*options.mean, *options.std) > 1 else 1
            options = dataclasses.replace(
                options, intensity_range=options.intensity_range or (0, white)
            )
        opened = _Opened("array", [frames])
    else:
        opened, hold = _open_encoded(source, name), False
    is_one_of_many = not isinstance(opened.series, list) or len(opened.series) > 1
    for number, frames in enumerate(opened.series):
        series = Series(frames, opened.kind, options)
        place = frames.place or ({"series": number} if is_one_of_many else {})
        try:
            if not series.has_pyramid:
                series.check_size()
        except ImageError as error:
            if not is_one_of_many:
                raise
            series = Series(unreadable_frames(error), opened.kind, options)
        is_plain = not (
            options.intensity_range or options.resize or options.axes or series.is_slide
        )
        data = opened.data if is_plain and not place and not series.axes else None
        for position in series.positions():
            plane = Plane(series, place | dict(zip(series.axes, position, strict=True)), data)
            yield plane.held() if hold else plane


def _open_encoded(source: Any, name: str = "") -> _Opened:
    if isinstance(source, str | os.PathLike):
        return _open_path(os.fsdecode(source))
    if isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
    elif hasattr(source, "read"):
        data = source.read()
    else:
        raise TypeError(f"an image is a path, bytes, a PIL image or an array, not {type(source)}")
    return _decode_header(_identify(data[: formats.HEAD_BYTES], name), io.BytesIO(data), data)


def _open_path(path: str) -> _Opened:
    if is_image_folder(path):
        return _decode_header(formats.OME_ZARR, path)
    try:
        with open(path, "rb") as file:
            head = file.read(formats.HEAD_BYTES)
            file_format = _identify(head, path)
            if not file.seekable():
                return _open_encoded(head + file.read(), path)
            if not file_format.streams:
                file.seek(0)
                data = file.read()
                return _decode_header(file_format, io.BytesIO(data), data)
        stream = open(path, "rb")  # noqa: SIM115 - it stays open while its planes are in use
    except (OSError, ValueError) as error:
        raise ImageError(f"cannot open it: {one_line(error)}") from error
    owner = _Closer(stream)
    opened = _decode_header(file_format, stream)
    for frames in opened.series:
        frames.keeps_open = owner
    return opened


class _Closer:
    def __init__(self, file: BinaryIO) -> None:
        weakref.finalize(self, file.close)


def _identify(head: bytes, name: str) -> formats.Format:
    if not head:
        raise ImageError("the file is empty")
    file_format = formats.recognise(head, name)
    if file_format is None and is_archive(name):
        raise ImageError("an archive or a table, which only `score` and `score_many` read")
    if file_format is None:
        raise ImageError("not an image, or not in a format that is read")
    file_format.load_decoder()  # before a large file is read in vain
    return file_format


def _decode_header(
    file_format: formats.Format, source: BinaryIO | str, data: bytes | None = None
) -> _Opened:
    kind = f"{file_format.name} {'folder' if isinstance(source, str) else 'file'}"
    decoder = file_format.load_decoder()
    with as_image_errors(kind):
        found = decoder(source)
    if not found:
        raise ImageError(f"the {kind} holds no images")
    # A server may lack the extra, so such files are decoded here.
    is_portable = not file_format.extra and not found[0].is_camera_raw
    return _Opened(kind, found, data if is_portable else None)
