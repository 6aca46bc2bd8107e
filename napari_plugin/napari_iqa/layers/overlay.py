"""The layer that shows the map of the plane in view."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from iqa_client import Result
from iqa_core.presentation.colours import distortion_colours
from napari_iqa.layers.colours import COLOUR_MAPS, OPACITY, numbered_colours
from napari_iqa.layers.managed import OVERLAY, above_images, add_layer, remove_layer
from napari_iqa.scoring.geometry import Placement
from napari_iqa.scoring.maps import MapChoice, grid_of, trim
from napari_iqa.scoring.wording import map_name

LIMITS = {"faults": (0, 100), "quality": (0, 100), "probability": (0, 1)}


class Overlay:
    """One layer at a time. Its visibility and opacity are left to the user."""

    def __init__(self, viewer: Any, on_deleted: Callable[[Any], None]) -> None:
        """`on_deleted` is given the image whose overlay someone else has removed."""
        self.layer: Any = None
        self._source: Any = None
        self._viewer, self._on_deleted = viewer, on_deleted
        self._layout_key: object = None
        self._name: object = None
        self._drawn: Result | None = None
        self._placement: Placement | None = None
        self._choice: MapChoice | None = None
        self._opacity, self._visible = OPACITY, True
        viewer.layers.events.removed.connect(self._on_removed)

    def close(self) -> None:
        self.remove()
        self._viewer.layers.events.removed.disconnect(self._on_removed)

    def show(self, source: Any, placement: Placement, result: Result, choice: MapChoice) -> None:
        cells = choice.cells(result)
        if cells is None:
            self.clear(source)
            return
        pieces, size = trim(cells, *grid_of(result))
        data, affine = np.expand_dims(pieces, list(placement.view.sliders)), placement.affine(size)
        layout_key = choice.kind == "distortion", list(result.distortions), placement.units
        name = f"{source.name} {map_name(choice)}"
        if self.layer is None or layout_key != self._layout_key:
            self.remove()
            common = {"name": name, "affine": affine, "units": placement.units}
            self.layer = self._make(choice, list(result.distortions), data, common)
            add_layer(self._viewer, self.layer)
        else:
            if choice != self._choice:
                _restyle(self.layer, choice)
            if result is not self._drawn or choice != self._choice:
                self.layer.data = data
            if not np.array_equal(affine, self.layer.affine.affine_matrix):
                self.layer.affine = affine
            if name != self._name:
                self.layer.name = name
                layers = self._viewer.layers
                if layers.index(self.layer) < layers.index(source):
                    layers.move(layers.index(self.layer), above_images(self._viewer))
        self._source, self._drawn, self._choice = source, result, choice
        self._layout_key, self._name, self._placement = layout_key, name, placement

    def clear(self, source: Any) -> None:
        """Make the layer transparent; adding one for each plane would be slow."""
        if self.layer is not None and self.layer.ndim != source.ndim:
            self.remove()  # or its sliders would stay
        elif self._is_on_another_plane():
            return  # napari hides it, and a change of data would hold up the slider
        elif self.layer is not None and self._drawn is not None:
            nothing = 0 if isinstance(self.layer, Labels) else np.nan
            self.layer.data = np.full((1,) * self.layer.ndim, nothing, self.layer.data.dtype)
        self._drawn = None

    def remove(self) -> None:
        layer, source = self.layer, self._source
        self.layer = self._source = self._drawn = None
        if layer is not None:
            self._opacity, self._visible = layer.opacity, layer.visible
            remove_layer(self._viewer, layer, source)

    def _is_on_another_plane(self) -> bool:
        dims, placed = self._viewer.dims, self._placement
        if placed is None or any(dims.margin_left + dims.margin_right):
            return False
        first = dims.ndim - len(placed.point)
        return any(
            first + axis in dims.not_displayed
            and abs(dims.point[first + axis] - placed.point[axis]) > 0.75 * placed.steps[axis]
            for axis in placed.view.sliders
        )

    def _make(
        self, choice: MapChoice, labels: Sequence[str], data: Any, common: dict[str, Any]
    ) -> Any:
        common |= {"opacity": self._opacity, "visible": self._visible, "metadata": {OVERLAY: True}}
        common |= {"blending": "translucent_no_depth", "multiscale": False}
        if choice.kind != "distortion":
            colours, limits = COLOUR_MAPS[choice.kind], LIMITS[choice.kind]
            return Image(data, rgb=False, colormap=colours, contrast_limits=limits, **common)
        numbered = {labels.index(k) + 1: v for k, v in distortion_colours(labels).items()}
        names = {"index": range(1, len(labels) + 1), "distortion": labels}
        layer = Labels(data, colormap=numbered_colours(numbered), features=names, **common)
        layer.editable = False
        return layer

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            source, self.layer, self._source, self._drawn = self._source, None, None, None
            self._on_deleted(source)


def _restyle(layer: Any, choice: MapChoice) -> None:
    layer.colormap = COLOUR_MAPS[choice.kind]
    layer.contrast_limits = layer.contrast_limits_range = LIMITS[choice.kind]
