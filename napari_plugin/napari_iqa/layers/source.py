"""An image layer as a source of planes: what of it is in view, and when it was edited."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.settings import get_settings

from iqa_core.measures.plates.names import describe_names
from napari_iqa.layers.layouts import adopt
from napari_iqa.scoring.geometry import (
    Floats,
    Placement,
    data_to_world,
    restrict,
    sliders_to_data,
    transform,
)
from napari_iqa.scoring.origin import ORIGIN, Origin
from napari_iqa.scoring.view import View, is_in_memory

_MAX_VIEW_PIXELS = 25_000_000
# napari loads a lazy plane whole, so a camera's frame is judged whole, whatever the zoom.
_WHOLE_PLANE_PIXELS = 6_000_000
_SNAP = 64  # so that a slight pan asks for the same rectangle
_CHANNEL_NAMES = {"c", "ch", "channel", "channels"}
_NON_FOCUS_AXES = {"t", "time", "frame", "p", "position", "series", "scene", "m", "λ"}
_PLACE_AXES = {"well", "field", "plate", "time", "image", "file"}
_NON_FOCUS_AXES |= _PLACE_AXES - {"file"}
_ZOOM_FILL = 0.85
_MAX_UNNAMED_CHANNELS = 4
_TRANSFORM_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units")


class NothingInViewError(Exception):
    """The message tells the user why, and what to do."""


class Source:
    """For the main thread only. Calls `on_change` whenever what it would report may differ."""

    def __init__(self, viewer: Any, layer: Any, on_change: Callable[[], None]) -> None:
        self.layer, self._viewer, self._on_change = layer, viewer, on_change
        self.revision = 0
        """Counts edits to the data."""
        self.chosen_axis: int | None = None
        path = layer.source.path
        is_file = ORIGIN not in layer.metadata and path and os.path.isfile(path)
        self._adopted = adopt(path, tuple(layer.level_shapes[0])) if is_file else None
        self._last_slice_state = self._slice_state()
        self._handlers = dict.fromkeys(
            (*_TRANSFORM_EVENTS, "visible", "projection_mode"), self._on_view_changed
        ) | {
            "data": self._on_edit,
            "set_data": self._on_set_data,
            "reload": self._on_refresh,
            "name": self._on_view_changed,
            "contrast_limits": self._on_view_changed,
        }
        for name, handler in self._handlers.items():
            layer.events[name].connect(handler)

    def close(self) -> None:
        for name, handler in self._handlers.items():
            self.layer.events[name].disconnect(handler)

    @property
    def levels(self) -> list[Any]:
        return list(self.layer.data) if self.layer.multiscale else [self.layer.data]

    @property
    def origin(self) -> Origin | None:
        """The files that the layer shows, unless it has been edited since it was opened."""
        origin: Origin | None = self.layer.metadata.get(ORIGIN)
        if origin and origin.backs(self.levels[0]):
            return origin
        return None if self.revision else self._adopted

    @property
    def is_scientific(self) -> bool:
        """Whether the layer holds fields of measurements, rather than a photo or a slide."""
        layer, origin = self.layer, self.origin
        if origin and origin.has_wells:
            return True
        if layer.rgb or layer.multiscale or (origin and (origin.is_photo or origin.is_slide)):
            return False
        return bool(origin or layer.ndim > 2 or layer.data.dtype != np.uint8)

    def step_um(self, axis: int) -> float | None:
        """Return the micrometres between planes along `axis`, by the layer's units or its file."""
        step = abs(self.layer.scale[axis]) * self.layer.units[axis]
        if step.is_compatible_with("um"):
            return float(step.to("um").magnitude)
        origin = self.layer.metadata.get(ORIGIN) or self._adopted
        return origin.spacing_um.get(self._label(axis)) if origin else None

    def describe_position(self, view: View, without: int | None = None) -> list[str]:
        """Return the plane's well and field, or its file, then its steps on the other sliders."""
        plane = self.origin.plane_at(view) if self.origin else None
        named = [a for a in view.sliders if plane and self._label(a) in _PLACE_AXES]
        parts = []
        if plane and set(named) - {without}:
            names = {
                key: text for key, text in plane.names.items() if key in _PLACE_AXES - {"plate"}
            }
            parts = [describe_names(names) or os.path.basename(plane.slice.path or "")]
        others = (axis for axis in view.sliders if axis != without and axis not in named)
        return parts + [f"{self.axis_name(axis)} = {view.plane(axis)}" for axis in others]

    def reveal(self, images: list[Any], solo: bool = False) -> None:
        """Show and select the layer, and hide any of `images`, top first, that would cover it.

        With `solo`, those that would blend with it are hidden too.
        """
        covering = [x for x in images[: images.index(self.layer)] if x.blending != "additive"]
        for layer in images if solo else covering:
            if layer is not self.layer and layer.visible and self._overlaps(layer):
                layer.visible = False
        if not self.layer.visible:  # setting it anyway would count as an edit
            self.layer.visible = True
        self._viewer.layers.selection.active = self.layer

    @property
    def is_cropped(self) -> bool:
        """Whether to read no more than what is on the screen."""
        layer = self.layer
        if layer.multiscale or is_in_memory(layer.data):
            return bool(layer.multiscale)
        shown = [axis - self._missing_axes for axis in self._viewer.dims.displayed]
        return bool(
            math.prod(layer.data.shape[max(0, axis)] for axis in shown) > _WHOLE_PLANE_PIXELS
        )

    def is_projected(self, view: View) -> bool:
        """Whether napari shows several planes merged into one."""
        dims, axes = self._viewer.dims, [axis + self._missing_axes for axis in view.sliders]
        is_thick = any(dims.margin_left[axis] or dims.margin_right[axis] for axis in axes)
        return is_thick and self.layer.projection_mode != "none"

    def placement(self) -> Placement:
        """Return what is in view now. Raises `NothingInViewError`."""
        layer, (shown, planes) = self.layer, self._sliced()
        matrix, point = self._matrix(), tuple(self._viewer.dims.point[-layer.ndim :])
        if not all(0 <= round(place) < layer.data.shape[axis] for axis, place in planes.items()):
            raise NothingInViewError("This layer has no plane where the sliders stand.")
        units = (self._viewer.layers.units or layer.units)[-layer.ndim :]
        steps = [
            step if own == world else (step * own).to(world).magnitude
            for step, own, world in zip(layer.extent.step, layer.units, units, strict=True)
        ]
        return Placement(self._view(shown, planes), matrix, point, tuple(steps), tuple(units))

    def whole_view(self, tiles: tuple[int, int] = (1, 1)) -> View:
        """Return the plane nearest to the sliders, wherever the camera is.

        Args:
            tiles: Into how many rows and columns it will be cut. The level is the finest at which
                one of those can be read at once.

        Raises:
            NothingInViewError: There is no such plane or level.
        """
        shown, planes = self._sliced()
        for level, shape in enumerate(self.layer.level_shapes):
            view = self._at_level(level, planes, {axis: range(shape[axis]) for axis in shown})
            is_small = math.prod(view.shape) <= _MAX_VIEW_PIXELS * math.prod(tiles)
            if is_small or not self.is_cropped:
                return view
        raise NothingInViewError("it is too large to read at once")

    def zoom_to(self, view: View) -> None:
        """Fill the canvas with a view's rectangle."""
        axes = list(view.extents)
        edges = [np.multiply((e.start, e.stop), view.factors[a]) for a, e in view.extents.items()]
        corners = [(row - 0.5, column - 0.5) for row in edges[0] for column in edges[1]]
        world = transform(restrict(self._matrix(), axes), corners)
        world = world[:, [axes.index(a - self._missing_axes) for a in self._viewer.dims.displayed]]
        room = self._viewer.canvas.viewbox_size(self._viewer.layers)
        camera = self._viewer.scene.camera
        camera.center = tuple(world.mean(axis=0))
        camera.zoom = _ZOOM_FILL * np.min(room / np.ptp(world, axis=0))

    def go_to(self, view: View) -> None:
        """Move the sliders to a view's plane."""
        axes = list(view.sliders)
        to_world = np.linalg.pinv(sliders_to_data(self._matrix(), axes)).astype(float)
        places = transform(to_world, [view.plane(axis) for axis in axes])
        self._viewer.dims.set_point([axis + self._missing_axes for axis in axes], list(places))

    def axis_name(self, axis: int) -> str:
        return self._label(axis) or f"axis {axis - self.layer.ndim}"

    def stack_axes(self, view: View) -> list[int]:
        """Return the sliders along which planes can be compared."""
        return [
            axis
            for axis in view.sliders
            if self.layer.data.shape[axis] > 1 and self._label(axis).lower() not in _CHANNEL_NAMES
        ]

    def main_axis(self, view: View) -> int | None:
        """Return the axis to score along: the user's choice, else z, else the longest."""
        return max(
            self.stack_axes(view),
            key=lambda axis: (
                axis == self.chosen_axis,
                self._label(axis).lower() == "z",
                self.layer.data.shape[axis],
            ),
            default=None,
        )

    def depth_axis(self, view: View) -> int | None:
        """Return the main axis, unless it is known not to run through focus."""
        axis = self.main_axis(view)
        return None if axis is None or self._label(axis).lower() in _NON_FOCUS_AXES else axis

    def channel_axis(self, view: View) -> int | None:
        shared = self.shared_axes(view)
        return next(
            (a for a in view.sliders if a not in shared and self.layer.data.shape[a] > 1), None
        )

    def is_displayed_as(self, view: View) -> bool:
        """Whether the canvas shows the two axes that a view spans."""
        shown = sorted(axis - self._missing_axes for axis in self._viewer.dims.displayed)
        return len(view.index) == self.layer.ndim and shown == list(view.extents)

    def _overlaps(self, other: Any) -> bool:
        """Whether another layer covers any of this one on the last two axes."""
        own, others = self.layer.extent.world[:, -2:], other.extent.world[:, -2:]
        return bool(np.all(own[0] < others[1]) and np.all(others[0] < own[1]))

    def is_aligned_with(self, other: Any) -> bool:
        """Whether another image layer has the same pixels, as the channels of one image do."""
        return np.array_equal(other.level_shapes, self.layer.level_shapes) and np.allclose(
            data_to_world(other, self._viewer.layers.units), self._matrix()
        )

    def shared_axes(self, view: View) -> tuple[int, ...]:
        """Return the sliders whose planes share one intensity mapping: all but channels."""
        main = self.main_axis(view)
        return tuple(
            axis
            for axis in self.stack_axes(view)
            if axis == main
            or self._label(axis)
            or self.layer.data.shape[axis] > _MAX_UNNAMED_CHANNELS
        )

    @property
    def _missing_axes(self) -> int:
        return int(self._viewer.dims.ndim - self.layer.ndim)

    def _label(self, axis: int) -> str:
        """Return an axis's name in the viewer, else in the layer's file; "" if it has none."""
        label = str(self._viewer.dims.axis_labels[axis + self._missing_axes])
        if not label.lstrip("-").isdigit():
            return label
        axes = self._adopted.axes if self._adopted else ()
        return axes[axis] if len(axes) == self.layer.ndim - 2 > axis and axes[axis] != "I" else ""

    def _matrix(self) -> Floats:
        return data_to_world(self.layer, self._viewer.layers.units)

    def _sliced(self) -> tuple[list[int], dict[int, float]]:
        """Return the layer's two displayed axes, and the sliders' positions along its others."""
        layer, dims = self.layer, self._viewer.dims
        if dims.ndisplay != 2:
            raise NothingInViewError("Planes are judged in 2-D display. Switch back to see scores.")
        shown = sorted(axis - self._missing_axes for axis in dims.displayed)
        if shown[0] < 0:
            raise NothingInViewError("This layer lacks one of the displayed axes.")
        sliders = [axis for axis in range(layer.ndim) if axis not in shown]
        point = [dims.point[axis + self._missing_axes] for axis in sliders]
        places = transform(sliders_to_data(self._matrix(), sliders), point)
        return shown, dict(zip(sliders, places, strict=True))

    def _view(self, shown: Sequence[int], planes: dict[int, float]) -> View:
        layer = self.layer
        shapes, factors, first = layer.level_shapes, layer.downsample_factors, layer.data_level
        for level in range(first, len(shapes)):
            shrink = factors[level] / factors[first]
            extents = {a: self._extent(a, shrink[a], int(shapes[level, a])) for a in shown}
            view = self._at_level(level, planes, extents)
            if not self.is_cropped or math.prod(view.shape) <= _MAX_VIEW_PIXELS:
                return view
        raise NothingInViewError("Too much of this image is in view to read at once. Zoom in.")

    def _at_level(self, level: int, planes: dict[int, float], extents: dict[int, range]) -> View:
        layer = self.layer
        shape, factors = layer.level_shapes[level], layer.downsample_factors[level, : layer.ndim]
        index: dict[int, int | range] = {
            axis: min(max(0, round(place / factors[axis])), int(shape[axis]) - 1)
            for axis, place in planes.items()
        }
        index |= extents
        view = View(tuple(index[a] for a in range(layer.ndim)), level, tuple(factors.tolist()))
        if level == 0 and self.origin and (plane := self.origin.plane_at(view)):
            rows, columns = view.extents.values()  # a small plane is padded to the layer's size
            width, height = plane.slice.size
            return view.part(0, 0, max(1, width - columns.start), max(1, height - rows.start))
        return view

    def _extent(self, axis: int, shrink: float, size: int) -> range:
        if not self.is_cropped:
            return range(size)
        first, last = self.layer.corner_pixels[:, axis]
        if first == last and size > 1:
            raise NothingInViewError("This layer is off the screen.")
        snap = 1 if self.layer.multiscale else _SNAP  # a pyramid's corners end with its chunks
        start, stop = first / shrink / snap, (last + 1) / shrink / snap
        return range(math.floor(start) * snap, min(math.ceil(stop) * snap, size))

    def _slice_state(self) -> list[object]:
        """Return all that makes napari slice the layer afresh, other than an edit."""
        layer, dims = self.layer, self._viewer.dims
        arrays = [layer.scale, layer.translate, layer.rotate, layer.shear]
        arrays += [layer.affine.affine_matrix, layer.corner_pixels if layer.multiscale else 0]
        return [
            (dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right),
            (layer.visible, layer.data_level, layer.projection_mode, layer.units),
            [np.asarray(array).tobytes() for array in arrays],
        ]

    def _on_set_data(self) -> None:
        if not get_settings().experimental.async_:  # there, `reload` stands for a refresh
            self._on_refresh()

    def _on_refresh(self) -> None:
        """`layer.refresh()` is the only sign of an edit in place, and has no event of its own."""
        if self._slice_state() == self._last_slice_state:
            self.revision += 1
        self._on_view_changed()

    def _on_edit(self) -> None:
        self.revision += 1
        self._on_view_changed()

    def _on_view_changed(self) -> None:
        self._last_slice_state = self._slice_state()
        self._on_change()
