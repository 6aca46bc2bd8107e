"""Which part of a layer is which well."""

import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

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
    step: int
    """Of the layer's well slider."""
    error: str | None = None
    """Why it could not be opened. The layer is blank there."""


def well_in_name(name: str) -> Well | None:
    """As in "plate1_B03_dapi"."""
    found = _WELL_NAME.search(name)
    return found and Well(found[0], string.ascii_uppercase.index(found[1]), int(found[2]) - 1)


def well_in_view(metadata: Mapping[str, Any], view: View) -> Well | None:
    """For a plate whose wells are the steps of its first slider."""
    fields = metadata.get(FIELDS, ())
    return next((field.well for field in fields if field.step == view.sliders.get(0)), None)


def stitched_grid(metadata: Mapping[str, Any]) -> tuple[int, int] | None:
    """The rows and columns of a plate whose wells lie side by side in one layer."""
    plate = metadata.get(_STITCHED)
    if isinstance(plate, Mapping) and all(plate.get(key) for key in ("rows", "columns", "wells")):
        return len(plate["rows"]), len(plate["columns"])
    return None


def stitched_wells(metadata: Mapping[str, Any], whole: View) -> Iterator[tuple[Well, View]]:
    """For a layer that has a `stitched_grid`."""
    plate = metadata[_STITCHED]
    rows, columns = ([str(entry["name"]) for entry in plate[key]] for key in ("rows", "columns"))
    height, width = whole.shape[0] // len(rows), whole.shape[1] // len(columns)
    used = {well["path"] for well in plate["wells"]}
    for down, row in enumerate(rows):
        for across, column in enumerate(columns):
            if f"{row}/{column}" in used:
                tile = whole.part(across * width, down * height, width, height)
                yield Well(row + column, down, across), tile
