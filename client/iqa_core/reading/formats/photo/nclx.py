"""The `nclx` colour description of the primary image in an AVIF or HEIC file."""

import struct
from collections.abc import Iterator

from iqa_core.reading.color_space import from_code_points
from iqa_core.reading.formats.photo.iso_boxes import boxes
from iqa_core.reading.frames import Frames


def apply_nclx(frames: Frames, data: bytes) -> None:
    """Describe `frames` by the file's code points. An ICC profile comes first, except for HDR."""
    try:
        code_points = _find_code_points(memoryview(data))
    except (KeyError, IndexError, struct.error):  # a sequence with no still image, or bad boxes
        return
    space = from_code_points(*code_points) if code_points else None
    if space and (space.is_hdr or not frames.icc):
        frames.colour_space = space


def _find_code_points(data: memoryview) -> tuple[int, int] | None:
    # Gain maps, depth maps and thumbnails have descriptions of their own.
    meta = dict(boxes(dict(boxes(data))[b"meta"][4:]))
    tables = dict(boxes(meta[b"iprp"]))
    properties, associations = list(boxes(tables[b"ipco"])), _associations(tables[b"ipma"])
    primary = int.from_bytes(meta[b"pitm"][4:])
    for item in (primary, *_tiles(meta.get(b"iref"), primary)):
        for kind, body in (
            properties[number - 1] for number in associations.get(item, []) if number
        ):
            if kind == b"colr" and bytes(body[:4]) == b"nclx":
                primaries, transfer = struct.unpack_from(">HH", body, 4)
                return primaries, transfer
    return None


def _associations(box: memoryview) -> dict[int, list[int]]:
    """Return each item's property indices, which count from 1."""
    item_format = ">IB" if box[0] else ">HB"
    number_format, mask = ("H", 0x7FFF) if box[3] & 1 else ("B", 0x7F)
    associations, offset = {}, 8
    for _ in range(int.from_bytes(box[4:8])):
        item, count = struct.unpack_from(item_format, box, offset)
        offset += struct.calcsize(item_format)
        numbers = struct.Struct(f">{count}{number_format}")
        associations[item] = [number & mask for number in numbers.unpack_from(box, offset)]
        offset += numbers.size
    return associations


def _tiles(references: memoryview | None, item: int) -> Iterator[int]:
    """Yield the first tile of a grid, as some cameras tag only the tiles."""
    if references is not None:
        for kind, body in boxes(references[4:]):
            source, _, first = struct.unpack_from(">IHI" if references[0] else ">HHH", body)
            if kind == b"dimg" and source == item:
                yield first
