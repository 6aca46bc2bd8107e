"""Nikon's ND2, through the nd2 library."""

import io
import math
import threading
from contextlib import suppress
from typing import Any, BinaryIO

import nd2
import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.reading.axes import position_of
from iqa_core.reading.frames import Frames, Position, hex_colour, scale_of

_FRAME_CHUNK = b"ImageDataSeq|"


class _Unmapped(io.RawIOBase):
    """nd2 maps a plain file into memory, where every plane that was read would stay."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)


def open_nd2(file: BinaryIO) -> list[Frames]:
    stream: Any = _Unmapped(file)
    image, lock = nd2.ND2File(stream), threading.Lock()
    sizes = dict(image.sizes)
    width, height, samples = (sizes.pop(axis, 1) for axis in "XYS")
    loops = {axis: size for axis, size in sizes.items() if axis != "C"}

    def read(position: Position) -> Array:
        at = dict(zip(sizes, position, strict=True))
        number = np.ravel_multi_index([at[a] for a in loops], [*loops.values()]) if loops else 0
        with lock:
            frame = image.read_frame(number)
        plane: Array = frame.reshape(-1, height, width, samples)[at.get("C", 0)]
        return plane[..., ::-1] if samples == 3 and not image.is_legacy else plane  # stored as BGR

    frames = Frames(width, height, read, axes=sizes)
    if not image.is_legacy:  # the library fills the frames of an aborted acquisition with zeros
        stored = _stored_frames(image, file)
        if len(stored) < math.prod(loops.values()):
            indices = (
                dict(zip(loops, position_of(number, loops), strict=True)) | {"C": channel}
                for number in stored
                if number < math.prod(loops.values())
                for channel in range(sizes.get("C", 1))
            )
            frames.recorded = {tuple(index[axis] for axis in sizes) for index in indices}
    if image.dtype == np.uint16:
        frames.full_scale = scale_of(image.attributes.bitsPerComponentSignificant)
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        channels = image.metadata.channels or []
        frames.channel_names = tuple(channel.channel.name for channel in channels)
        frames.channel_colours = tuple(hex_colour(c.channel.color[:3]) for c in channels)
        volume = channels[0].volume
        steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        frames.spacing_um = {axis: size for axis, size, is_known in steps if is_known}
    return [frames]


def _stored_frames(image: nd2.ND2File, file: BinaryIO) -> list[int]:
    """Return the numbers of the frames that the file's chunk map lists, and that it holds."""
    chunks = image._rdr.chunkmap  # type: ignore[attr-defined]  # there is no public way to it
    end = file.seek(0, io.SEEK_END)
    return [
        int(name[len(_FRAME_CHUNK) : -1])
        for name, (offset, size) in chunks.items()
        if name.startswith(_FRAME_CHUNK) and offset + size <= end
    ]
