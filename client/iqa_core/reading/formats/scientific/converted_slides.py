"""Whole slides that Bio-Formats converted to OME-Zarr or OME-TIFF.

The conversion keeps the scanner's label and macro photos as images, and splits RGB into three
channels without recording that they were colours.
"""

import dataclasses
import functools
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Box, Frames, Level, Position

_ASSOCIATED_IMAGE = re.compile(r"\b(label|macro|overview|thumbnail)( image)?$", re.I)
_NUMBERED_CHANNEL = re.compile(r"channel[ :\d]*", re.I)
_MIN_BRIGHT_FIELD_LEVEL = 128
_MAX_PROBE_SIDE = 1024


def restore_slides(images: list[Frames]) -> list[Frames]:
    """Return a file's images, with a slide's colours joined and its associated images dropped.

    Other files come back unchanged, even if an image is named "Overview".
    """
    names = [frames.names.get("series", "") for frames in images]
    matches = [
        set(frames.axes) <= {"C"} and _ASSOCIATED_IMAGE.search(name)
        for frames, name in zip(images, names, strict=True)
    ]
    is_scanned = any(
        match and match[1].lower() in ("label", "macro") and match[2] for match in matches
    )
    main = [frames for frames, match in zip(images, matches, strict=True) if not match]
    main = [_join_colours(f) if _is_split_colour(f, is_scanned) else f for f in main]
    if not main or not (is_scanned or any(f.colour == "RGB" and f.levels for f in main)):
        return images
    for frames in main:
        frames.is_slide = is_scanned
    return main


def _is_split_colour(frames: Frames, is_scanned: bool) -> bool:
    """Whether the image is three 8-bit channels that name no stains, and are bright as glass is."""
    stains = {name for name in frames.channel_names if not _NUMBERED_CHANNEL.fullmatch(name)}
    if frames.axes.get("C") != 3 or len(stains) > 1 or not frames.levels:
        return False
    if len(frames.axes) > 1 and not is_scanned:
        return False
    level = frames.levels[-1]
    box = (0, 0, min(level.width, _MAX_PROBE_SIDE), min(level.height, _MAX_PROBE_SIDE))
    with suppress(Exception):  # the damage is reported when the plane is read
        origin = (0,) * (len(frames.axes) - 1)
        samples = np.ma.compressed(_read_colours(frames, level.read, origin, box))
        return samples.dtype == np.uint8 and bool(np.median(samples) >= _MIN_BRIGHT_FIELD_LEVEL)
    return False


def _join_colours(frames: Frames) -> Frames:
    levels = [
        Level(level.width, level.height, functools.partial(_read_colours, frames, level.read))
        for level in frames.levels
    ]
    return dataclasses.replace(
        frames,
        read=lambda position: levels[0].read(position, (0, 0, frames.width, frames.height)),
        axes={axis: size for axis, size in frames.axes.items() if axis != "C"},
        colour="RGB",
        levels=levels,
        channel_names=(),
        channel_colours=(),
        recorded=None,
    )


def _read_colours(
    frames: Frames, read: Callable[[Position, Box], Array], position: Position, box: Box
) -> Array:
    c = list(frames.axes).index("C")
    planes = [read((*position[:c], channel, *position[c:]), box) for channel in range(3)]
    is_masked = any(hasattr(plane, "mask") for plane in planes)
    return np.ma.dstack(planes) if is_masked else np.dstack(planes)
