"""PNG, with its checksums verified and all 16 bits kept."""

import io
import logging
from typing import BinaryIO

from PIL import PngImagePlugin

from iqa_core.base.arrays import Array
from iqa_core.reading.color_space import from_code_points
from iqa_core.reading.formats.photo.pillow import animation
from iqa_core.reading.frames import Frames

_BIT_DEPTH_AT = 24

# Else libpng's remark on every interlaced file goes to stderr.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def open_png(file: BinaryIO) -> list[Frames]:
    data = file.read()
    checked = PngImagePlugin.PngImageFile(io.BytesIO(data))
    if not checked.tile:
        raise ValueError("it has no pixel data")
    checked.verify()
    frames = animation(PngImagePlugin.PngImageFile, data)

    def read_with_libpng(_: tuple[int, ...]) -> Array:
        import imagecodecs

        return imagecodecs.png_decode(data)

    # Pillow drops the low byte of 16-bit colour, and misses 2- and 4-bit grey's transparency.
    depth, has_key = data[_BIT_DEPTH_AT], checked.mode == "L" and "transparency" in checked.info
    if (depth == 16 or has_key) and not frames.axes:
        frames.read, frames.is_photo = read_with_libpng, False
    if code_points := _find_cicp(data):  # it comes before every other colour chunk
        primaries, transfer, _, full_range = code_points
        frames.colour_space = from_code_points(primaries, transfer, bool(full_range))
        frames.icc, frames.is_photo = None, True
    return [frames]


def _find_cicp(data: bytes) -> bytes | None:
    at = 8
    while (kind := data[at + 4 : at + 8]) not in (b"IDAT", b""):
        length = int.from_bytes(data[at : at + 4])
        if kind == b"cICP" and length == 4:
            return data[at + 8 : at + 12]
        at += length + 12
    return None
