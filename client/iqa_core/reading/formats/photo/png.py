"""PNG, with its checksums verified and all 16 bits kept."""

import io
import logging
from typing import Any, BinaryIO

import numpy as np
from PIL import PngImagePlugin

from iqa_core.base.arrays import Array
from iqa_core.reading.color_space import SRGB_GAMUT, ColourSpace, from_code_points
from iqa_core.reading.formats.photo.pillow import animation
from iqa_core.reading.frames import Frames

_BIT_DEPTH_OFFSET = 24
_SRGB_GAMMA = 2.2
_MAX_DETECTOR_COUNT = 2**14 - 1

# Else libpng's warning on every interlaced file goes to stderr.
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

        samples: Array = imagecodecs.png_decode(data)
        # Libraries tag a detector's counts as linear too, and those need an intensity window.
        is_counts = depth == 16 and samples.ndim == 2 and samples.max() <= _MAX_DETECTOR_COUNT
        if is_counts and not frames.is_photo:
            frames.colour_space = None
        return samples

    # Pillow drops the low byte of 16-bit colour, and misses 2- and 4-bit grey's transparency.
    depth, has_key = data[_BIT_DEPTH_OFFSET], checked.mode == "L" and "transparency" in checked.info
    if (depth == 16 or has_key) and not frames.axes:
        frames.read, frames.is_photo = read_with_libpng, False
    if code_points := _find_cicp(data):  # it comes before every other colour chunk
        primaries, transfer, _, full_range = code_points
        frames.colour_space = from_code_points(primaries, transfer, bool(full_range))
        frames.icc, frames.is_photo = None, True
    elif not frames.icc and "srgb" not in checked.info:
        frames.colour_space = _from_gamma_and_chromaticity(checked.info)
    return [frames]


def _from_gamma_and_chromaticity(info: dict[Any, Any]) -> ColourSpace | None:
    """Return the colour space of the gAMA and cHRM chunks, or None if it is close to sRGB."""
    if not 0.1 <= info.get("gamma", 0) <= 10:
        return None
    gamma, gamut = 1 / info["gamma"], SRGB_GAMUT
    if len(points := info.get("chromaticity", ())) == 8:
        white, *primaries = zip(points[::2], points[1::2], strict=True)
        is_valid = white[1] > 0 and np.linalg.det([(x, y, 1) for x, y in primaries]) > 0.01
        if is_valid and not np.allclose((*primaries, white), SRGB_GAMUT, atol=0.01):
            gamut = (*primaries, white)
    space = ColourSpace(gamut, gamma=None if abs(gamma - _SRGB_GAMMA) < 0.05 else gamma)
    return None if space == ColourSpace() else space


def _find_cicp(data: bytes) -> bytes | None:
    offset = 8
    while (kind := data[offset + 4 : offset + 8]) not in (b"IDAT", b""):
        length = int.from_bytes(data[offset : offset + 4])
        if kind == b"cICP" and length == 4:
            return data[offset + 8 : offset + 12]
        offset += length + 12
    return None
