"""Which chunks of a local Zarr array exist. The library reads an absent one as its fill value."""

import dataclasses
import glob
import itertools
import math
import os
import re
from typing import Any, TypeAlias

import numpy as np
import zarr
from zarr.storage import LocalStore

from iqa_core.base.arrays import Array
from iqa_core.reading.frames import Position

ZarrArray: TypeAlias = "zarr.Array[Any]"


def open_level(group: zarr.Group, path: str) -> "ZarrArray | None":
    """Open an array of a pyramid, if it is there."""
    array = group.get(path)
    if not isinstance(array, zarr.Array):
        return None
    metadata = array.metadata
    # OME-Zarr 0.2 nested its chunks before Zarr had a way to say so.
    if (
        metadata.zarr_format == 2
        and _separator(array) == "."
        and glob.glob("[0-9]*/", root_dir=_folder(array))
    ):
        nested = dataclasses.replace(metadata, dimension_separator="/")
        return zarr.Array(zarr.AsyncArray(nested, array.store_path))
    return array


def stored_positions(array: ZarrArray, dimensions: list[int]) -> set[Position] | None:
    """Return the positions along `dimensions` that have a chunk, or None if all have."""
    if not dimensions:
        return None
    depth, chunks = max(dimensions) + 1, array.shards or array.chunks
    key = array.metadata.encode_chunk_key((0,) * array.ndim)
    # Nested folders are listed only as deep as the dimensions go.
    pattern = "/".join(key.split("/")[: depth + key.startswith("c/")]).replace("0", "[0-9]*")
    keys = (re.findall(r"\d+", name) for name in glob.iglob(pattern, root_dir=_folder(array)))
    cells = {tuple(int(key[d]) for d in dimensions) for key in keys}
    if len(cells) >= math.prod(-(-array.shape[d] // chunks[d]) for d in dimensions):
        return None
    return {
        position
        for cell in cells
        for position in itertools.product(
            *(
                range(n * chunks[d], min((n + 1) * chunks[d], array.shape[d]))
                for n, d in zip(cell, dimensions, strict=True)
            )
        )
    }


def read_region(array: ZarrArray, region: tuple[slice, ...]) -> Array:
    """Read `region`, as a masked array if any of its chunks are absent."""
    block, missing = np.asarray(array[region]), None
    spans = [
        range(part.start // side, -(-(part.start + length) // side))
        for part, side, length in zip(region, array.chunks, block.shape, strict=True)
    ]
    for cell in itertools.product(*spans):
        inside = tuple(
            slice(max(0, n * side - part.start), (n + 1) * side - part.start)
            for n, side, part in zip(cell, array.chunks, region, strict=True)
        )
        if array.shards:  # within a shard, only the values tell
            is_absent = (block[inside] == array.fill_value).all()
        else:
            key = array.metadata.encode_chunk_key(cell)
            is_absent = not os.path.exists(os.path.join(_folder(array), key))
        if is_absent:
            missing = np.zeros(block.shape, bool) if missing is None else missing
            missing[inside] = True
    return block if missing is None else np.ma.MaskedArray(block, missing)


def _separator(array: ZarrArray) -> str:
    return array.metadata.encode_chunk_key((0, 0))[-2]


def _folder(array: ZarrArray) -> str:
    assert isinstance(array.store, LocalStore)
    return os.path.join(array.store.root, array.path)
