"""Between a layer's pixels and the viewer's world. Matrices are homogeneous."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_iqa.scoring.view import View

Floats: TypeAlias = NDArray[np.float64]


def data_to_world(layer: Any, world_units: Sequence[Any] | None) -> Floats:
    """The layer's whole transform, for which napari has no public matrix."""
    origin, *tips = (layer.data_to_world(p) for p in np.eye(layer.ndim + 1, layer.ndim, k=-1))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = np.subtract(tips, origin).T, origin
    if world_units is not None:
        for axis, (own, world) in enumerate(
            zip(layer.units, world_units[-layer.ndim :], strict=True)
        ):
            if own != world:
                matrix[axis] *= (1 * own).to(world).magnitude
    return matrix


def restrict(matrix: Floats, axes: Sequence[int]) -> Floats:
    """The transform among `axes` alone. napari too drops any rotation or shear out of a plane."""
    kept = [*axes, -1]
    return matrix[np.ix_(kept, kept)]


def transform(matrix: Floats, points: ArrayLike) -> Floats:
    moved: Floats = np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]
    return moved


def sliders_to_data(matrix: Floats, axes: Sequence[int]) -> Floats:
    """From the sliders' places in the world to the planes that napari shows for them."""
    return restrict(np.linalg.inv(matrix).astype(float), axes)


@dataclass(frozen=True)
class Placement:
    """Where a view lies in the world. Axes are the layer's: the last of the world's."""

    view: View
    matrix: Floats
    """The layer's `data_to_world`."""
    point: tuple[float, ...]
    """Where the sliders stand."""
    steps: tuple[float, ...]
    """The distance between the layer's planes."""
    units: tuple[Any, ...]

    def affine(self, pixel_size: tuple[float, float]) -> Floats:
        """For a layer one plane thick that covers the view with pixels of this many of its own."""
        affine = np.eye(len(self.matrix))
        for axis in self.view.sliders:
            # A shade thicker than a plane, lest rounding make it the slider's new step.
            affine[axis, axis], affine[axis, -1] = self.steps[axis] * (1 + 1e-6), self.point[axis]
        height, width = pixel_size
        centres = np.array([[height, 0, height / 2], [0, width, width / 2], [0, 0, 1]])
        kept = [*self.view.extents, -1]
        affine[np.ix_(kept, kept)] = self._view_to_world() @ centres
        return affine

    def locate(self, world_points: ArrayLike) -> Floats:
        """From points on the two displayed axes to pixels from the view's top left corner."""
        return transform(np.linalg.inv(self._view_to_world()).astype(float), world_points)

    def _view_to_world(self) -> Floats:
        to_data = np.eye(3)
        for row, (axis, extent) in enumerate(self.view.extents.items()):
            factor = self.view.factors[axis]
            to_data[row, row] = factor
            to_data[row, -1] = extent.start * factor - 0.5  # napari counts from pixels' centres
        return restrict(self.matrix, list(self.view.extents)) @ to_data
