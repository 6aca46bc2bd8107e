"""OME-Zarr 0.1 to 0.5, through zarr: an image, a well, a plate, or a converter's collection."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.frames import Box, Frames, Level, Position, unreadable_frames

_MICROMETRES = {"nanometer": 1e-3, "micrometer": 1, "millimeter": 1e3, "meter": 1e6}
_LETTERS = {"time": "T", "channel": "C"}
_RGB_NAMES = (("r", "g", "b"), ("red", "green", "blue"))
_CAMERA_SCALES = (1023, 4095, 16383)


def open_ome_zarr(path: str) -> Iterable[Frames]:
    try:
        root = zarr.open(LocalStore(path, read_only=True), mode="r")
    except FileNotFoundError as error:
        raise ImageError("the folder has no Zarr metadata (zarr.json or .zgroup)") from error
    if not isinstance(root, zarr.Group):
        raise ImageError("a bare Zarr array has no OME axes; open it with zarr and pass the array")
    stated = _metadata(root)
    if "plate" in stated:
        return _open_plate(root, stated["plate"])
    if "well" in stated:
        return list(_open_well(root, "", {}))
    if "multiscales" in stated:
        return [_open_image(root)]
    images = [name for name, group in root.groups() if "multiscales" in _metadata(group)]
    if not images:
        raise ImageError("the Zarr folder has no OME image, well or plate")
    return [_open_member(root, name) for name in sorted(images, key=lambda n: (len(n), n))]


def _metadata(group: zarr.Group) -> dict[str, Any]:
    attributes: Any = group.attrs.asdict()
    return dict(attributes.get("ome", attributes))  # under "ome" since 0.5


def _group(root: zarr.Group, path: str) -> zarr.Group:
    member = root.get(path) if path else root
    if not isinstance(member, zarr.Group):
        raise ValueError(f"{path} is missing")
    return member


def _open_plate(root: zarr.Group, plate: dict[str, Any]) -> Iterable[Frames]:
    rows, columns = ([entry["name"] for entry in plate[key]] for key in ("rows", "columns"))
    wells = []
    for well in plate["wells"]:
        row, column = well["path"].split("/")[-2:]
        place = {
            "row": well["rowIndex"] if "rowIndex" in well else rows.index(row),
            "column": well["columnIndex"] if "columnIndex" in well else columns.index(column),
        }
        wells.append((place, well["path"], rows[place["row"]] + columns[place["column"]]))
    wells.sort(key=lambda well: tuple(well[0].values()))
    fields = (_open_well(root, path, place, name) for place, path, name in wells)
    return itertools.chain.from_iterable(fields) if wells else []


def _open_well(
    root: zarr.Group, path: str, place: dict[str, int], name: str = ""
) -> Iterator[Frames]:
    fields: Iterable[Frames]
    try:
        well = _group(root, path)
        paths = [image["path"] for image in _metadata(well)["well"]["images"]]
        fields = (_open_member(well, field) for field in paths)
    except Exception as error:
        fields = [unreadable_frames(error)]
    for number, frames in enumerate(fields):
        frames.place, frames.names = place | {"field": number}, {"well": name}
        yield frames


def _open_member(parent: zarr.Group, path: str) -> Frames:
    try:
        return _open_image(_group(parent, path))
    except Exception as error:
        return unreadable_frames(error)


def _open_image(group: zarr.Group) -> Frames:
    stated = _metadata(group)
    pyramid = stated["multiscales"][0]
    arrays: list[Any] = [group.get(level["path"]) for level in pyramid["datasets"]]
    if not isinstance(full := arrays[0], zarr.Array):
        raise ValueError(f"its level {pyramid['datasets'][0]['path']} is missing")
    described = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    letters = [_LETTERS.get(axis.get("type", ""), axis["name"].upper()) for axis in described]
    if not {"Y", "X"} <= set(letters):
        letters[-2:] = "YX"
    sizes = dict(zip(letters, full.shape, strict=True))
    channels = (stated.get("omero") or {}).get("channels") or []
    names = tuple(str(channel.get("label") or "") for channel in channels)
    is_rgb = sizes.get("C") == 3 and tuple(name.lower() for name in names) in _RGB_NAMES
    inner = ["Y", "X", "C"] if is_rgb else ["Y", "X"]
    axes = {axis: size for axis, size in sizes.items() if size > 1 and axis not in inner}

    def read(array: Any, position: Position, box: Box) -> Array:
        left, top, width, height = box
        at: dict[str, int | slice] = {axis: slice(None) if axis in inner else 0 for axis in sizes}
        at |= {"Y": slice(top, top + height), "X": slice(left, left + width)}
        for axis, number in zip(axes, position, strict=True):  # a level may have fewer planes
            at[axis] = number * array.shape[letters.index(axis)] // sizes[axis]
        kept = [axis for axis in letters if axis in inner]
        return np.transpose(array[tuple(at.values())], [kept.index(axis) for axis in inner])

    y, x = letters.index("Y"), letters.index("X")
    levels = [
        Level(array.shape[x], array.shape[y], functools.partial(read, array))
        for array in arrays
        if isinstance(array, zarr.Array)
    ]
    whole = (0, 0, sizes["X"], sizes["Y"])
    frames = Frames(*whole[2:], lambda at: read(full, at, whole), axes, levels=levels)
    frames.channel_names = () if is_rgb else names
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        scale = pyramid["datasets"][0]["coordinateTransformations"][0]["scale"]
        for letter, axis, size in zip(letters, described, scale, strict=True):
            if unit := _MICROMETRES.get(axis.get("unit", "")):
                frames.spacing_um[letter] = size * unit
    with suppress(Exception):
        (largest,) = {channel["window"]["max"] for channel in channels}
        if largest in _CAMERA_SCALES and full.dtype == np.uint16:
            frames.full_scale = int(largest)
    return frames
