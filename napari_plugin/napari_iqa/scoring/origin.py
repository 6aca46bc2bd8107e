"""The files behind a layer, so that the panel judges what the commands judge."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

from iqa_core.measures.plates.fields import Slice
from napari_iqa.scoring.view import View

ORIGIN = "iqa_origin"
"""The key of an `Origin` in a layer's metadata."""

Position: TypeAlias = tuple[int, ...]
FieldKey: TypeAlias = tuple[str | None, frozenset[tuple[str, int]]]


def field_key(path: str | None, index: Mapping[str, int]) -> FieldKey:
    """Return a hashable form of the `path` and `index` of a field, a plane or a QC record."""
    return path, frozenset(index.items())


@dataclass(frozen=True)
class PlaneOrigin:
    """One plane of a layer."""

    slice: Slice
    field: FieldKey
    names: Mapping[str, str]
    """The field's well, channel and so on."""


@dataclass(eq=False)
class Origin:
    """Where a layer's planes come from."""

    paths: tuple[str, ...]
    """As one would pass them to `iqa-client qc`."""
    axes: tuple[str, ...]
    """The names of the layer's sliders."""
    planes: dict[Position, PlaneOrigin] = field(repr=False)
    spacing_um: Mapping[str, float]
    is_photo: bool
    is_slide: bool
    pattern: str | None = None
    array_name: str | None = None
    """Of the lazy array that the plugin made. Any other data is not read from the files."""

    def __deepcopy__(self, _: object) -> Self:
        return self  # napari copies a duplicated layer's metadata, and open files cannot be

    @functools.cached_property
    def has_wells(self) -> bool:
        return any("well" in plane.names for plane in self.planes.values())

    def backs(self, array: Any) -> bool:
        """Whether `array`, a layer's full-size data, is still just the files' planes."""
        return self.array_name is not None and getattr(array, "name", None) == self.array_name

    def plane_at(self, view: View) -> PlaneOrigin | None:
        """Return the plane that `view` lies in; None if it is absent, or `view` cuts across."""
        if list(view.sliders) != list(range(len(self.axes))):
            return None
        return self.planes.get(tuple(map(view.plane, view.sliders)))
