"""JPEG. libjpeg conceals damage with a warning; simplejpeg passes that on, Pillow does not."""

import io
import re
import struct
from typing import BinaryIO

import simplejpeg
from PIL import JpegImagePlugin

from iqa_core.base.arrays import Array
from iqa_core.reading.formats.photo.jpeg_scans import (
    END,
    FRAME_MARKERS,
    is_whole_without_end,
    without_padding,
)
from iqa_core.reading.formats.photo.pillow import describe, to_array
from iqa_core.reading.frames import Frames

_LOST_DATA = re.compile(r"Premature end|Corrupt JPEG data: (?!\d extraneous)")


def open_jpeg(file: BinaryIO) -> list[Frames]:
    data = file.read()
    bits_offset = _find_frame_header(data) + 4
    bits = data[bits_offset]
    # Pillow parses the header of 8-bit files only, and the others differ in this byte alone.
    image = JpegImagePlugin.JpegImageFile(
        io.BytesIO(data if bits == 8 else data[:bits_offset] + b"\x08" + data[bits_offset + 1 :])
    )

    def read(_: tuple[int, ...]) -> Array:
        if bits != 8:
            return read_high_depth()
        space = {"L": "GRAY", "RGB": "RGB", "CMYK": "CMYK"}[image.mode]
        try:
            samples: Array = simplejpeg.decode_jpeg(data, space, strict=True)
        except ValueError as error:
            if whole := without_padding(data, space):
                samples = simplejpeg.decode_jpeg(whole, space, strict=False)
            else:
                if _LOST_DATA.search(str(error)):
                    frames.warnings.add("truncated")
                return to_array(image)
        return 255 - samples if image.mode == "CMYK" else samples  # Adobe stores ink inverted

    def read_high_depth() -> Array:
        import imagecodecs

        if END not in data[bits_offset:] and not is_whole_without_end(
            data, imagecodecs.jpeg8_decode
        ):
            frames.warnings.add("truncated")
        return imagecodecs.jpeg8_decode(data)

    frames = describe(image, read)
    frames.full_scale = 2**bits - 1
    return [frames]


def _find_frame_header(data: bytes) -> int:
    offset = 2
    while (offset := data.find(b"\xff", offset)) >= 0 and offset + 9 < len(data):
        marker, length = struct.unpack_from(">BH", data, offset + 1)
        if marker in FRAME_MARKERS:
            return offset
        offset += 1 if marker in (0xFF, 0x00) else 2 + length
    raise ValueError("it ends before the picture starts")
