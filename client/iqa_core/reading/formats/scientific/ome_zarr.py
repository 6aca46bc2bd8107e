"""OME-Zarr 0.1 to 0.6, through zarr: an image, a well, a plate, or a converter's collection."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import zarr
from zarr.storage import LocalStore

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.formats.scientific.converted_slides import restore_slides
from iqa_core.reading.formats.scientific.ome_xml import describe_image
from iqa_core.reading.formats.scientific.units import micrometres
from iqa_core.reading.formats.scientific.zarr_chunks import (
    ZarrArray,
    open_level,
    read_region,
    stored_positions,
)
from iqa_core.reading.frames import Box, Frames, Level, Position, scale_of, unreadable_frames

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
    metadata = _metadata(root)
    if "plate" in metadata:
        return _open_plate(root, metadata["plate"])
    if "well" in metadata:
        return list(_open_well(root, "", {}))
    if "multiscales" in metadata:
        folder = Path(path).resolve()
        return _describe_converted({folder.name: _open_image(root)}, folder.parent)
    names = [name for name, group in root.groups() if "multiscales" in _metadata(group)]
    if not names:
        raise ImageError("the Zarr folder has no OME image, well or plate")
    images = {name: _open_member(root, name) for name in sorted(names, key=lambda n: (len(n), n))}
    for name, frames in images.items():
        with suppress(Exception):
            frames.names["series"] = _metadata(_group(root, name))["multiscales"][0]["name"] or ""
    return _describe_converted(images, Path(path), "bioformats2raw.layout" in metadata)


def _describe_converted(
    images: dict[str, Frames], root: Path, is_converted: bool = False
) -> list[Frames]:
    """Return the images of the numbered groups in `root`, with what bioformats2raw says of them."""
    with suppress(OSError, ElementTree.ParseError):
        elements = ElementTree.parse(root / "OME/METADATA.ome.xml").findall("{*}Image")
        is_converted = True
        for number, element in enumerate(elements):
            if frames := images.get(str(number)):
                frames.names["series"] = element.get("Name") or frames.names.get("series", "")
                frames.full_scale = scale_of(describe_image(frames, element)) or frames.full_scale
    main = restore_slides(list(images.values())) if is_converted else list(images.values())
    if len(main) == 1:
        main[0].names.pop("series", None)
    return main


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
    metadata = _metadata(group)
    pyramid = metadata["multiscales"][0]
    arrays = [open_level(group, level["path"]) for level in pyramid["datasets"]]
    if (full := arrays[0]) is None:
        raise ValueError(f"its level {pyramid['datasets'][0]['path']} is missing")
    descriptions = _axis_descriptions(pyramid)
    letters = [_LETTERS.get(axis.get("type", ""), axis["name"].upper()) for axis in descriptions]
    if not {"Y", "X"} <= set(letters):
        letters[-2:] = "YX"
    sizes = dict(zip(letters, full.shape, strict=True))
    channels = (metadata.get("omero") or {}).get("channels") or []
    names = tuple(str(channel.get("label") or "") for channel in channels)
    is_rgb = sizes.get("C") == 3 and tuple(name.lower() for name in names) in _RGB_NAMES
    inner = ["Y", "X", "C"] if is_rgb else ["Y", "X"]
    axes = {axis: size for axis, size in sizes.items() if size > 1 and axis not in inner}

    def read(array: ZarrArray, position: Position, box: Box) -> Array:
        left, top, width, height = box
        region = {axis: slice(0, sizes[axis] if axis in inner else 1) for axis in sizes}
        region |= {"Y": slice(top, top + height), "X": slice(left, left + width)}
        for axis, number in zip(axes, position, strict=True):  # a level may have fewer planes
            start = number * array.shape[letters.index(axis)] // sizes[axis]
            region[axis] = slice(start, start + 1)
        block = read_region(array, tuple(region.values()))
        plane = block[tuple(slice(None) if axis in inner else 0 for axis in letters)]
        order = [axis for axis in letters if axis in inner]
        return plane.transpose([order.index(axis) for axis in inner])

    y, x = letters.index("Y"), letters.index("X")
    levels = [
        Level(array.shape[x], array.shape[y], functools.partial(read, array))
        for array in arrays
        if array is not None
    ]
    whole = (0, 0, sizes["X"], sizes["Y"])
    frames = Frames(*whole[2:], lambda at: read(full, at, whole), axes, levels=levels)
    frames.recorded = stored_positions(full, [letters.index(axis) for axis in axes])
    frames.gaps_are_lost, frames.absence = True, "the chunks of the others are missing"
    if is_rgb:
        frames.colour = "RGB"
    else:
        frames.channel_names = names
        frames.channel_colours = tuple(
            f"#{str(c['color']).lstrip('#').lower()}" if c.get("color") else "" for c in channels
        )
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        for letter, axis, size in zip(letters, descriptions, _scale(pyramid), strict=True):
            if unit := micrometres(axis.get("unit", "")):
                frames.spacing_um[letter] = float(size) * unit
    with suppress(Exception):
        (largest,) = {channel["window"]["max"] for channel in channels}
        if largest in _CAMERA_SCALES and full.dtype == np.uint16:
            frames.full_scale = int(largest)
    return frames


def _axis_descriptions(pyramid: dict[str, Any]) -> list[dict[str, str]]:
    """Return the axes: implied before 0.3, names in 0.3, in a coordinate system since 0.6."""
    axes = pyramid.get("axes", "tczyx")
    if systems := pyramid.get("coordinateSystems"):
        output = pyramid["datasets"][0]["coordinateTransformations"][0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system["name"] == name), systems[0])["axes"]
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def _scale(pyramid: dict[str, Any]) -> Array:
    """Return the first level's scale, times the one that all levels share."""
    steps = pyramid["datasets"][0]["coordinateTransformations"]
    if "coordinateSystems" not in pyramid:  # since 0.6, these lead to other coordinate systems
        steps = steps + (pyramid.get("coordinateTransformations") or [])
    steps = [inner for step in steps for inner in step.get("transformations", [step])]
    return np.asarray(np.prod([step["scale"] for step in steps if step["type"] == "scale"], axis=0))
