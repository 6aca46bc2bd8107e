"""Which part of a layer is which well."""

import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from iqa_core.measures.plates.names import parse_name, well_position
from napari_iqa.scoring.view import View

FIELDS = "iqa_fields"
"""In the metadata of a plate that our reader opened: a `Field` for each image in it."""
_STITCHED = "plate"  # where napari-ome-zarr puts a plate's metadata, when it joins its wells
_WELL_NAME = re.compile(r"(?<![A-Za-z0-9])([A-P])(0?[1-9]|1\d|2[0-4])(?![0-9])")


@dataclass(frozen=True)
class Well:
    name: str
    row: int
    column: int


@dataclass(frozen=True)
class Field:
    """One image of a well."""

    well: Well
    number: int
    """As the instrument counts."""
    steps: tuple[int, int]
    """Of the layer's well and field sliders."""
    error: str | None = None
    """Why it could not be opened. The layer is blank there."""


def well_of(names: Mapping[str, str], index: Mapping[str, int]) -> Well | None:
    """Return the well of a field or a QC record, if its place on the plate is known."""
    name = names.get("well", "")
    position = (index["row"], index["column"]) if "row" in index else well_position(name)
    return position and Well(name, *position)


def well_in_name(name: str) -> Well | None:
    """Return the well in an instrument's file name, or in one such as "plate1_B03_dapi"."""
    if (parsed := parse_name(f"{name}.tif")) and (well := well_of(parsed.names, {})):
        return well
    found = _WELL_NAME.search(name)
    return found and Well(found[0], string.ascii_uppercase.index(found[1]), int(found[2]) - 1)


def stitched_grid(metadata: Mapping[str, Any]) -> tuple[int, int] | None:
    """Return the rows and columns of a plate whose wells lie side by side in one layer."""
    plate = metadata.get(_STITCHED)
    if isinstance(plate, Mapping) and all(plate.get(key) for key in ("rows", "columns", "wells")):
        return len(plate["rows"]), len(plate["columns"])
    return None


def stitched_wells(metadata: Mapping[str, Any], whole: View) -> Iterator[tuple[Well, View]]:
    """Yield each well of a layer that has a `stitched_grid`, and its tile."""
    plate = metadata[_STITCHED]
    rows, columns = ([str(entry["name"]) for entry in plate[key]] for key in ("rows", "columns"))
    height, width = whole.shape[0] // len(rows), whole.shape[1] // len(columns)
    used = {well["path"] for well in plate["wells"]}
    for down, row in enumerate(rows):
        for across, column in enumerate(columns):
            if f"{row}/{column}" in used:
                tile = whole.part(across * width, down * height, width, height)
                yield Well(row + column, down, across), tile
