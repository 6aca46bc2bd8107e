"""JPEG 2000, as a JP2 file or a bare code stream."""

import struct
from typing import BinaryIO

import imagecodecs

from iqa_core.reading.frames import Frames

_SIZE_MARKER = b"\xff\x4f\xff\x51"
_ICC_BOX = b"colr\x02"


def open_jpeg2000(file: BinaryIO) -> list[Frames]:
    data = file.read()
    start = data.find(_SIZE_MARKER)
    if start < 0:
        raise ValueError("it has no code stream")
    right, bottom, left, top, depth = struct.unpack_from(">8x4I18xB", data, start)
    frames = Frames(right - left, bottom - top, lambda _: imagecodecs.jpeg2k_decode(data))
    if depth < 0x80:  # unsigned
        frames.full_scale = 2 ** (depth + 1) - 1
    if (box := data.find(_ICC_BOX, 0, start)) > 0:
        frames.icc = data[box + 7 : box - 4 + int.from_bytes(data[box - 4 : box])]
    if b"\xff\xd9" not in data[start:]:
        frames.warnings.add("truncated")
    return [frames]
