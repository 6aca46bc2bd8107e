"""Formats that Pillow decodes, and Pillow's images as input."""

import contextlib
import io
import threading
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Colour, Frames

_ORIENTATION_TAG = 0x0112
_BAND_PIXELS = 1 << 20
_COLOURS: dict[str, Colour] = {"CMYK": "CMYK", "YCbCr": "YCbCr", "LAB": "LAB"}
_PLAIN_MODES = {"L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B", "I;16N", *_COLOURS}

# Plugins are called directly: `Image.open` would apply Pillow's own, process-wide pixel limit.


def open_webp(file: BinaryIO) -> list[Frames]:
    from PIL import WebPImagePlugin

    return [animation(WebPImagePlugin.WebPImageFile, file.read())]


def open_bmp(file: BinaryIO) -> list[Frames]:
    from PIL import BmpImagePlugin

    return [open_still(BmpImagePlugin.BmpImageFile(io.BytesIO(file.read())))]


def open_gif(file: BinaryIO) -> list[Frames]:
    from PIL import GifImagePlugin

    data = file.read()
    frames = animation(GifImagePlugin.GifImageFile, data)
    if not data.rstrip(b"\0\r\n").endswith(b"\0;"):  # cut between frames, which Pillow ignores
        frames.warnings.add("truncated")
    return [frames]


def open_still(image: Image.Image) -> Frames:
    return describe(image, lambda _: to_array(image))


def animation(plugin: Callable[[BinaryIO], Image.Image], data: bytes) -> Frames:
    image = plugin(io.BytesIO(data))
    count, lock = getattr(image, "n_frames", 1), threading.Lock()
    cache: dict[int, Array] = {}

    def read(position: tuple[int, ...]) -> Array:
        nonlocal image
        target = position[0] if position else 0
        with lock:
            if target < image.tell() and target not in cache:
                image = plugin(io.BytesIO(data))
            # Seeking back replays the file, so cache the frames that other threads will ask for.
            skipped = range(max(image.tell() + 1, target - 3), target)
            for frame in () if target in cache else (*skipped, target):
                image.seek(frame)
                cache[frame] = to_array(image)
            return cache.pop(target)

    frames = describe(image, read)
    frames.axes = {"T": count} if count > 1 else {}
    return frames


def describe(image: Image.Image, read: Callable[[tuple[int, ...]], Array]) -> Frames:
    return Frames(
        *image.size,
        read,
        colour=_COLOURS.get(image.mode),
        is_photo=image.mode[0] not in "IF",
        icc=image.info.get("icc_profile"),
        orientation=_orientation(image),
    )


def to_array(image: Image.Image) -> Array:
    """Return the samples, copied in bands: `np.asarray` would hold two more whole copies."""
    image.load()
    rows = max(1, _BAND_PIXELS // image.width)
    first = _plain_array(image if rows >= image.height else image.crop((0, 0, image.width, rows)))
    if rows >= image.height:
        return first
    samples = np.empty((image.height, *first.shape[1:]), first.dtype)
    samples[:rows] = first
    for top in range(rows, image.height, rows):
        band = image.crop((0, top, image.width, min(top + rows, image.height)))
        samples[top : top + rows] = _plain_array(band)
    return samples


def _plain_array(image: Image.Image) -> Array:
    if "transparency" in image.info and image.mode in ("1", "L", "P", "RGB"):
        image = image.convert("RGBA")
    elif image.mode not in _PLAIN_MODES:
        mode = {"1": "L", "La": "LA"}.get(
            image.mode, "RGBA" if image.has_transparency_data else "RGB"
        )
        image = image.convert(mode)
    return np.asarray(image)


def _orientation(image: Image.Image) -> int:
    # Pillow turns a TIFF as it loads it. The base method is used as PNG's decodes the whole file.
    if image.format != "TIFF":
        with contextlib.suppress(Exception):  # damaged metadata is no reason to refuse the pixels
            return int(Image.Image.getexif(image).get(_ORIENTATION_TAG, 1))
    return 1
