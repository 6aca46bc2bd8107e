"""JPEG XL: the first frame."""

import io
from contextlib import suppress
from typing import BinaryIO

import imagecodecs

from iqa_core.base.arrays import Array
from iqa_core.reading.color_space import ColourSpace
from iqa_core.reading.formats.photo.iso_boxes import boxes
from iqa_core.reading.formats.photo.jpegxl_header import read_header
from iqa_core.reading.frames import Frames, Position

_HEADER_BYTES = 4096
_LINEAR_SRGB = ColourSpace(gamma=1.0)


def open_jpegxl(file: BinaryIO) -> list[Frames]:
    data = file.read()
    header = read_header(_start_of_code_stream(data)[2:])

    def read(_: Position) -> Array:
        if header.has_icc and not header.is_xyb:
            _attach_profile(frames, data)
        return imagecodecs.jpegxl_decode(data, index=0)

    frames = Frames(header.width, header.height, read, colour_space=header.colour_space)
    if header.bits and header.bits <= 16:
        frames.full_scale = 2**header.bits - 1
    if header.has_icc and header.is_xyb:  # what libjxl gives when it cannot use the profile
        frames.colour_space = _LINEAR_SRGB
    elif frames.colour_space == _LINEAR_SRGB and not header.is_xyb and header.bits:
        frames.colour_space = None  # scientific software marks all its counts so
    return [frames]


def _attach_profile(frames: Frames, data: bytes) -> None:
    """Set the ICC profile from a recompressed JPEG, or warn. The binding unpacks no other."""
    from PIL import JpegImagePlugin

    if any(kind == b"jbrd" for kind, _ in boxes(memoryview(data))):
        with suppress(Exception):
            jpeg = io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1))
            frames.icc = JpegImagePlugin.JpegImageFile(jpeg).info["icc_profile"]
            return
    frames.warnings.add("bad_icc_profile")


def _start_of_code_stream(data: bytes) -> bytes:
    if data.startswith(b"\xff\x0a"):
        return data[:_HEADER_BYTES]
    skipped = {b"jxlc": 0, b"jxlp": 4}
    parts = [
        body[skipped[kind] :][:_HEADER_BYTES]
        for kind, body in boxes(memoryview(data))
        if kind in skipped
    ]
    if not parts:
        raise ValueError("it has no code stream")
    return b"".join(parts)[:_HEADER_BYTES]
