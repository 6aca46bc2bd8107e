"""JPEG XL: the first frame. The header is parsed here as libjxl's binding only decodes whole."""

import struct
from typing import BinaryIO

import imagecodecs

from iqa_core.reading.frames import Frames

_ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


def open_jpegxl(file: BinaryIO) -> list[Frames]:
    data = file.read()
    width, height = _read_size(data[_find_code_stream(data) + 2 :][:16])
    return [Frames(width, height, lambda _: imagecodecs.jpegxl_decode(data, index=0))]


def _find_code_stream(data: bytes) -> int:
    at = 0
    while not data.startswith(b"\xff\x0a"):
        size, kind = struct.unpack_from(">I4s", data, at)
        body = at + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8]), body + 8
        if kind in (b"jxlc", b"jxlp"):
            return body + 4 if kind == b"jxlp" else body
        at += max(size, 8)
    return at


def _read_size(header: bytes) -> tuple[int, int]:
    """Width and height once upright (ISO/IEC 18181-1, SizeHeader and ImageMetadata)."""
    remaining = int.from_bytes(header, "little")

    def take(bits: int) -> int:
        nonlocal remaining
        remaining, value = divmod(remaining, 1 << bits)
        return value

    def side() -> int:
        return 8 * (1 + take(5)) if in_eighths else 1 + take((9, 13, 18, 30)[take(2)])

    in_eighths = take(1)
    height = side()
    ratio = take(3)
    width = (
        height * _ASPECT_RATIOS[ratio - 1][0] // _ASPECT_RATIOS[ratio - 1][1] if ratio else side()
    )
    states_orientation = not take(1) and take(1)
    return (height, width) if states_orientation and take(3) >= 4 else (width, height)
