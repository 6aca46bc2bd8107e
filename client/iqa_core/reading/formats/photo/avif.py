"""AVIF, still or animated."""

from typing import BinaryIO

from PIL import AvifImagePlugin

from iqa_core.base.arrays import Array
from iqa_core.reading.formats.photo.nclx import apply_nclx
from iqa_core.reading.formats.photo.pillow import animation
from iqa_core.reading.frames import Frames, Position

_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20


def open_avif(file: BinaryIO) -> list[Frames]:
    data = file.read()
    frames = animation(AvifImagePlugin.AvifImageFile, data)
    apply_nclx(frames, data)
    read_8_bits = frames.read

    def read_full_depth(position: Position) -> Array:
        import imagecodecs

        samples = imagecodecs.avif_decode(data, index=0)
        if samples.itemsize == 1 or samples.shape[:2] != (frames.height, frames.width):
            return read_8_bits(position)
        frames.full_scale = 4095 if flags & _TWELVE_BITS else 1023
        return samples

    # Pillow keeps 8 bits, which would show as bands once an HDR curve is undone.
    configuration = data.find(b"av1C")
    flags = data[configuration + 6] if configuration > 0 else 0
    if frames.colour_space and flags & _HIGH_DEPTH and not frames.axes:
        frames.read = read_full_depth
    return [frames]
