"""PNM. The binary kinds need no decoding, which also makes them the way to send bare pixels."""

import io
import re
from typing import BinaryIO

import numpy as np

from iqa_core.base.arrays import Pixels
from iqa_core.reading.frames import Frames

_HEADER = re.compile(rb"P([56])" + rb"(?:\s|#[^\n]*\n)+(\d+)" * 3 + rb"\s")


def open_pnm(file: BinaryIO) -> list[Frames]:
    data = file.read()
    header = _HEADER.match(data)
    if not header:
        from PIL import PpmImagePlugin

        from iqa_core.reading.formats.photo.pillow import open_still

        return [open_still(PpmImagePlugin.PpmImageFile(io.BytesIO(data)))]
    kind, width, height, white = map(int, header.groups())
    if not 0 < white < 65536:
        raise ValueError(f"its largest value is {white}")
    shape = (height, width, 3 if kind == 6 else 1)
    dtype, start = ">u2" if white > 255 else "u1", header.end()
    return [
        Frames(width, height, lambda _: np.ndarray(shape, dtype, data, start), full_scale=white)
    ]


def encode_pnm(pixels: Pixels) -> bytes:
    header = b"P6 %d %d 255\n" % (pixels.shape[1], pixels.shape[0])
    return b"".join([header, np.ascontiguousarray(pixels).data])
