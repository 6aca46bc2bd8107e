"""Zeiss's CZI, through pylibCZIrw: a series for each scene, with its tiles put together."""

import functools
import io
import math
import os
import tempfile
import weakref
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Box, Frames, Level, Position, scale_of
from iqa_core.reading.missing import MissingDataError, with_gaps

_AXIS_ORDER = "BVIHRTZC"


@dataclass(frozen=True)
class _Tile:
    at: dict[str, int]
    box: Box
    reduction: int


class _Document:
    """An open CZI. The library opens only paths, so bytes go through a temporary copy."""

    def __init__(self, file: BinaryIO) -> None:
        # The reader closes before the copy is removed, as Windows requires.
        with ExitStack() as cleanup:
            if isinstance(file, io.BytesIO):
                path = os.path.join(cleanup.enter_context(tempfile.TemporaryDirectory()), "a.czi")
                Path(path).write_bytes(file.getvalue())
            else:
                path = file.name
            self.reader: Any = czi.CziReader(path)
            cleanup.callback(self.reader.close)
            weakref.finalize(self, cleanup.pop_all().close)


def open_czi(file: BinaryIO) -> list[Frames]:
    document = _Document(file)
    reader = document.reader
    scenes: dict[int | None, list[_Tile]] = defaultdict(list)

    def add_tile(_: int, block: Any) -> bool:
        at, area = block.coordinate.to_dict(), block.logicalRect
        reduction = round(area.w / max(1, block.physicalSize.w))
        scenes[at.pop("S", None)].append(_Tile(at, (area.x, area.y, area.w, area.h), reduction))
        return True

    reader.enumerate_subblocks(add_tile)
    images = {
        scene: _open_scene(document, scene, scenes[scene]) for scene in sorted(scenes, key=_order)
    }
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        metadata = ElementTree.fromstring(reader.raw_metadata)
        for scene, frames in images.items():
            _describe(frames, metadata, scene if len(images) > 1 else None)
    return list(images.values())


def _order(scene: int | None) -> int:
    return scene or 0


def _open_scene(document: _Document, scene: int | None, tiles: list[_Tile]) -> Frames:
    finest = min(tile.reduction for tile in tiles)
    full = [tile for tile in tiles if tile.reduction == finest]
    steps = {axis: sorted({t.at[axis] for t in full if axis in t.at}) for axis in _AXIS_ORDER}
    axes = {axis: len(values) for axis, values in steps.items() if len(values) > 1}
    boxes: dict[Position, list[Box]] = defaultdict(list)
    for tile in full:
        boxes[tuple(tile.at[axis] for axis in axes)].append(tile.box)
    corners = np.array([tile.box for tile in full])
    left, top = corners[:, :2].min(axis=0).tolist()
    width, height = ((corners[:, :2] + corners[:, 2:]).max(axis=0) - (left, top)).tolist()

    def read(reduction: int, position: Position, box: Box) -> Array:
        at = {axis: values[0] for axis, values in steps.items() if values}
        at |= {axis: steps[axis][number] for axis, number in zip(axes, position, strict=True)}
        scanned = boxes.get(tuple(at[axis] for axis in axes))
        if not scanned:
            raise MissingDataError("this plane was never recorded")
        x, y = left + box[0] * reduction, top + box[1] * reduction
        area = (x, y, box[2] * reduction, box[3] * reduction)
        bgr = document.reader.read(area, at, scene, 1 / reduction)
        samples = bgr[: box[3], : box[2], ::-1]
        if samples.shape[:2] != (box[3], box[2]):  # the library rounds a zoomed size down
            short = [(0, box[3] - samples.shape[0]), (0, box[2] - samples.shape[1]), (0, 0)]
            samples = np.pad(samples, short, "edge")
        return with_gaps(samples, _unscanned(scanned, area, reduction))

    reductions = sorted({1, *(tile.reduction for tile in tiles if tile.reduction > 1)})
    levels = [
        Level(width // reduction, height // reduction, functools.partial(read, reduction))
        for reduction in reductions
        if reduction <= min(width, height)
    ]
    whole = (0, 0, width, height)
    frames = Frames(width, height, lambda at: read(1, at, whole), axes=axes, levels=levels)
    if len(boxes) < math.prod(axes.values()):
        numbers = [{step: n for n, step in enumerate(steps[axis])} for axis in axes]
        frames.recorded = {
            tuple(n[step] for n, step in zip(numbers, at, strict=True)) for at in boxes
        }
    return frames


def _unscanned(scanned: list[Box], area: Box, reduction: int) -> Array:
    """Return a mask of where in `area` no tile of a mosaic lies."""
    missing = np.ones((area[3] // reduction, area[2] // reduction), bool)
    tiles = np.array(scanned)
    starts = ((tiles[:, :2] - area[:2]) // reduction).clip(0)
    ends = np.minimum(-((area[:2] - tiles[:, :2] - tiles[:, 2:]) // reduction), missing.shape[::-1])
    for left, top, right, bottom in np.hstack([starts, ends])[(starts < ends).all(axis=1)]:
        missing[top:bottom, left:right] = False
    return missing


def _describe(frames: Frames, metadata: ElementTree.Element, scene: int | None) -> None:
    (image,) = metadata.findall("Metadata/Information/Image")
    channels = image.findall("Dimensions/Channels/Channel")
    frames.channel_names = tuple(channel.get("Name", "") for channel in channels)
    frames.channel_colours = tuple(
        f"#{argb[-6:].lower()}" if (argb := channel.findtext("Color")) else ""
        for channel in metadata.findall("Metadata/DisplaySetting/Channels/Channel") or channels
    )
    frames.full_scale = scale_of(int(image.findtext("ComponentBitCount") or 0))
    for entry in image.findall(f"Dimensions/S/Scenes/Scene[@Index='{scene}']"):
        frames.names = {"series": entry.get("Name", ""), "well": entry.findtext("ArrayName") or ""}
    for distance in metadata.findall("Metadata/Scaling/Items/Distance"):
        if metres := float(distance.findtext("Value") or 0):
            frames.spacing_um[distance.attrib["Id"]] = metres * 1e6
