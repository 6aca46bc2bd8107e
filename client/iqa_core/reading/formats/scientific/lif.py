"""Leica's LIF, through liffile."""

import logging
import threading
from contextlib import suppress
from typing import BinaryIO

import liffile

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.frames import Frames, Position, scale_of, unreadable_frames

# Else its log goes to stderr, beside the errors that it leads to.
logging.getLogger("liffile").addHandler(logging.NullHandler())

_LUTS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
    "gray": "#ffffff",
}


def open_lif(file: BinaryIO) -> list[Frames]:
    lif, lock = liffile.LifFile(file), threading.Lock()
    images = []
    for image in lif.images:
        try:
            frames = _open_image(image, lock)
        except Exception as error:
            frames = unreadable_frames(error)
        frames.names["series"] = image.path
        images.append(frames)
    return images


def _open_image(image: liffile.LifImageABC, lock: threading.Lock) -> Frames:
    if not isinstance(image, liffile.LifImage):
        raise ImageError("FLIM histograms are not read; export an intensity image from LAS X")
    # The two axes of a frame are Y and X, but Z or T takes Y's place in a line scan.
    sides = [size for axis, size in image.frames.frame_sizes.items() if axis != "S"]
    if len(sides) != 2:
        raise ImageError(f"a scan along {', '.join(image.sizes) or 'no axis'} is not a picture")
    if image.memory_block.frames:
        raise ImageError("its pixels are kept in other files; save the project as one LIF")
    axes = {a: size for a, size in image.sizes.items() if a not in image.frames.frame_sizes}

    def read(position: Position) -> Array:
        with lock:
            return image.frame(out=None, **dict(zip(axes, position, strict=True)))

    frames = Frames(sides[1], sides[0], read, axes=axes)
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        _describe(frames, image)
    return frames


def _describe(frames: Frames, image: liffile.LifImage) -> None:
    path = "./Data/Image/ImageDescription/Channels/ChannelDescription"
    channels = sorted(image.xml_element.findall(path), key=lambda c: int(c.attrib["BytesInc"]))
    if image.dtype.kind == "u":
        frames.full_scale = scale_of(max(int(c.attrib["Resolution"]) for c in channels))
    dyes = [
        (entry.findtext("Value") or "").removeprefix("Leica/")
        for channel in channels
        for entry in channel.findall("ChannelProperty")
        if entry.findtext("Key") == "DyeName"
    ]
    is_dyed = len(dyes) == len(channels) and all(dyes)
    frames.channel_names = tuple(dyes if is_dyed else (c.get("LUTName", "") for c in channels))
    frames.channel_colours = tuple(_LUTS.get(c.get("LUTName", "").lower(), "") for c in channels)
    for axis, metres in image.coords.items():
        if axis in ("X", "Y", "Z") and len(metres) > 1:
            frames.spacing_um[axis] = abs(float(metres[1] - metres[0])) * 1e6
