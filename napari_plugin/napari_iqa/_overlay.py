"""The layers that the panel adds: the live overlay, and masks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray

from iqa_client import Result
from iqa_core.presentation.colours import distortion_colours
from napari_iqa._colours import COLOUR_MAPS
from napari_iqa._geometry import Placement
from napari_iqa._maps import MapChoice, trim
from napari_iqa._wording import map_name

_MARK = "iqa_overlay"
_OPACITY = 0.5
_LIMITS = {"quality": (0, 100), "probability": (0, 1)}
_MASK_COLOUR = "#ee3377"


def is_overlay(layer: Any) -> bool:
    return _MARK in layer.metadata


class Overlay:
    """One layer at a time. Its visibility and opacity are left to the user."""

    def __init__(self, viewer: Any, on_deleted: Callable[[Any], None]) -> None:
        """`on_deleted` is given the image whose overlay someone else has removed."""
        self.layer: Any = None
        self._source: Any = None
        self._viewer, self._on_deleted = viewer, on_deleted
        self._made_for: object = None
        self._named_after: object = None
        self._drawn: Result | None = None
        self._placement: Placement | None = None
        self._choice: MapChoice | None = None
        self._opacity, self._visible = _OPACITY, True
        viewer.layers.events.removed.connect(self._on_removed)

    def close(self) -> None:
        self.remove()
        self._viewer.layers.events.removed.disconnect(self._on_removed)

    def show(self, source: Any, placement: Placement, result: Result, choice: MapChoice) -> None:
        cells = choice.cells(result)
        if cells is None:
            self.clear(source)
            return
        pieces, size = trim(cells, result)
        data, affine = np.expand_dims(pieces, list(placement.view.sliders)), placement.affine(size)
        made_for = choice.kind == "distortion", list(result.distortions), placement.units
        name = f"{source.name} {map_name(choice)}"
        if self.layer is None or made_for != self._made_for:
            self.remove()
            common = {"name": name, "affine": affine, "units": placement.units}
            self.layer = self._make(choice, list(result.distortions), data, common)
            _add_quietly(self._viewer, self.layer)
        else:
            if choice != self._choice:
                _restyle(self.layer, choice)
            if result is not self._drawn or choice != self._choice:
                self.layer.data = data
            if not np.array_equal(affine, self.layer.affine.affine_matrix):
                self.layer.affine = affine
            if name != self._named_after:
                self.layer.name = name
                layers = self._viewer.layers
                if layers.index(self.layer) < layers.index(source):
                    layers.move(layers.index(self.layer), len(layers))
        self._source, self._drawn, self._choice = source, result, choice
        self._made_for, self._named_after, self._placement = made_for, name, placement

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
        layer, source, layers = self.layer, self._source, self._viewer.layers
        self.layer = self._source = self._drawn = None
        if layer is not None:
            self._opacity, self._visible = layer.opacity, layer.visible
            if layers.selection.active is layer and source in layers:
                layers.selection.active = source  # not its neighbour, which would then be scored
            layers.remove(layer)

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
        common |= {"opacity": self._opacity, "visible": self._visible, "metadata": {_MARK: True}}
        common |= {"blending": "translucent_no_depth", "multiscale": False}
        if choice.kind != "distortion":
            colours, limits = COLOUR_MAPS[choice.kind], _LIMITS[choice.kind]
            return Image(data, rgb=False, colormap=colours, contrast_limits=limits, **common)
        numbered = {labels.index(k) + 1: v for k, v in distortion_colours(labels).items()}
        names = {"index": range(1, len(labels) + 1), "distortion": labels}
        layer = Labels(data, colormap=_label_colours(numbered), features=names, **common)
        layer.editable = False
        return layer

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            source, self.layer, self._source, self._drawn = self._source, None, None, None
            self._on_deleted(source)


def add_mask(viewer: Any, name: str, placement: Placement, mask: NDArray[np.uint8]) -> None:
    """`mask` has a pixel for each of the view's. The layer is the user's to keep and to edit."""
    layer = Labels(
        np.expand_dims(mask, list(placement.view.sliders)),
        name=name,
        affine=placement.affine((1, 1)),
        units=placement.units,
        opacity=_OPACITY,
        colormap=_label_colours({1: _MASK_COLOUR}),
    )
    _add_quietly(viewer, layer)


def _restyle(layer: Any, choice: MapChoice) -> None:
    layer.colormap = COLOUR_MAPS[choice.kind]
    layer.contrast_limits = layer.contrast_limits_range = _LIMITS[choice.kind]


def _label_colours(colours: dict[int, str]) -> Any:
    others = dict.fromkeys((None, 0), "transparent")
    return DirectLabelColormap(color_dict=others | colours)


def _add_quietly(viewer: Any, layer: Any) -> None:
    """napari selects a new layer, which would take away the controls that the user was at."""
    selection = viewer.layers.selection
    selected, active = set(selection), selection.active
    viewer.add_layer(layer)
    if active is None:
        viewer.layers.selection = selected
    else:
        selection.active = active
