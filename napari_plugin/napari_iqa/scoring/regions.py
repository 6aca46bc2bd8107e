"""Shapes as regions: the mean of the maps inside each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from iqa_client import Result
from napari_iqa.scoring.geometry import (
    Floats,
    Placement,
    data_to_world,
    restrict,
    sliders_to_data,
    transform,
)
from napari_iqa.scoring.maps import MapMean, grid_of, read_cells

_SAMPLES_PER_CELL = 16  # along a side
_ELLIPSE_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)


@dataclass(frozen=True)
class Drawing:
    """A Shapes layer as it was at one moment, for another thread to read."""

    name: str
    shapes: list[tuple[str, Floats]]
    """Each one's type and vertices."""
    matrix: Floats
    point: tuple[float, ...]

    @classmethod
    def of(cls, viewer: Any, layer: Any) -> "Drawing":
        shapes = list(zip(layer.shape_type, map(np.array, layer.data), strict=True))
        matrix = data_to_world(layer, viewer.layers.units)
        return cls(layer.name, shapes, matrix, tuple(viewer.dims.point[-layer.ndim :]))


@dataclass(frozen=True)
class Region:
    layer: str
    number: int
    """The shape's index in its layer."""
    mean: MapMean | None
    """None if it lies outside what was judged."""

    @property
    def name(self) -> str:
        return f"{self.layer} {self.number}"


def read_regions(drawing: Drawing, placement: Placement, result: Result) -> Iterator[Region]:
    """The shapes on the plane in view. A layer with no axis for a slider is on every plane."""
    ndim = len(drawing.point)
    shown = [axis + ndim - len(placement.point) for axis in placement.view.extents]
    if shown[0] < 0:
        return
    sliders = [axis for axis in range(ndim) if axis not in shown]
    here = transform(sliders_to_data(drawing.matrix, sliders), [drawing.point[a] for a in sliders])
    to_world = restrict(drawing.matrix, shown)
    for number, (kind, vertices) in enumerate(drawing.shapes):
        if np.all(np.round(vertices[:, sliders]) == np.round(here)):
            outline = placement.locate(transform(to_world, vertices[:, shown]))
            yield Region(drawing.name, number, read_shape(result, kind, outline))


def read_shape(result: Result, kind: str, vertices: Floats) -> MapMean | None:
    """Each cell counts by how much of it the shape covers. `vertices` are in the view's pixels."""
    if kind == "ellipse":  # napari gives the corners of its box
        across, down = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
        cosines, sines = np.cos(_ELLIPSE_ANGLES)[:, None], np.sin(_ELLIPSE_ANGLES)[:, None]
        vertices = vertices.mean(axis=0) + cosines * across + sines * down
    cell, *sides = grid_of(result)
    low, high = np.maximum(vertices.min(axis=0), 0), np.minimum(vertices.max(axis=0), sides)
    if np.any(low > high) or np.any(low >= sides):
        return None
    first = (low // cell).astype(int)
    rows, columns = np.maximum(np.ceil(high / cell).astype(int) - first, 1).tolist()

    canvas = Image.new("1", (columns * _SAMPLES_PER_CELL, rows * _SAMPLES_PER_CELL))
    points = ((vertices / cell - first) * _SAMPLES_PER_CELL)[:, ::-1].ravel().tolist()
    draw = ImageDraw.Draw(canvas)
    if kind in ("line", "path"):
        draw.line(points, 1)
    else:
        draw.polygon(points, 1)
    covered = np.array(canvas)
    bottom, right = np.ceil((np.divide(sides, cell) - first) * _SAMPLES_PER_CELL).astype(int)
    covered[bottom:], covered[:, right:] = False, False  # the last cells overhang
    weights = covered.reshape(rows, _SAMPLES_PER_CELL, columns, _SAMPLES_PER_CELL).sum(axis=(1, 3))
    return read_cells(result, int(first[0]), int(first[1]), weights) if weights.any() else None
