"""Marks on the plane in view: boxes, saturated pixels, and hatching over what was not judged."""

from typing import Any, Generic, TypeVar

import numpy as np
from napari.layers import Image, Shapes
from napari.utils.colormaps import Colormap
from numpy.typing import NDArray

from iqa_client import FieldQc, Result
from iqa_core.presentation.colours import label_colour
from iqa_core.presentation.overlay import hatching
from iqa_core.presentation.wording import label_name
from iqa_core.reading.frames import Box
from napari_iqa.layers.colours import STATUS_COLOURS
from napari_iqa.layers.managed import (
    FAULTS,
    FINDINGS,
    NOT_JUDGED,
    SATURATED,
    add_layer,
    readable_text_colour,
    remove_layer,
)
from napari_iqa.scoring.geometry import Placement
from napari_iqa.scoring.maps import grid_of

_Result = TypeVar("_Result")
_HATCHING_SIDE = 1024
_LINE_WIDTHS_PER_SIDE = 150


class Marks(Generic[_Result]):
    """A layer is made when it is first needed, and then emptied, since removing one is slow."""

    def __init__(self, viewer: Any) -> None:
        self.layer: Any = None
        self._viewer = viewer
        self._source: Any = None
        self._layout_key: object = None
        self._drawn: tuple[int, bytes] | None = None
        self._result: _Result | None = None

    def show(self, source: Any, placement: Placement, result: _Result) -> None:
        """Draw `result`, unless the user has deleted the layer since the last `remove`."""
        if not self._is_needed(result):
            self.clear(source)
            return
        layout_key = source, source.name, placement.units, list(placement.view.extents)
        if layout_key != self._layout_key:
            self.remove()
        drawn = id(result), placement.affine((1, 1)).tobytes()
        if self.layer is None:
            self.layer, self._source, self._layout_key = (
                self._make(source, placement),
                source,
                layout_key,
            )
            self._draw(source, placement, result)
            add_layer(self._viewer, self.layer)
        elif drawn != self._drawn and self.layer in self._viewer.layers:
            self._draw(source, placement, result)
        self._drawn, self._result = drawn, result  # kept, so that its id stays its own

    def clear(self, source: Any) -> None:
        if source is not self._source or source.ndim != self.layer.ndim:
            self.remove()
        elif self._drawn:
            self._empty()
        self._drawn = self._result = None

    def remove(self) -> None:
        layer, source = self.layer, self._source
        self.layer = self._source = self._layout_key = self._drawn = self._result = None
        if layer in self._viewer.layers:
            remove_layer(self._viewer, layer, source)

    def _is_needed(self, result: _Result) -> bool:
        raise NotImplementedError

    def _make(self, source: Any, placement: Placement) -> Any:
        raise NotImplementedError

    def _draw(self, source: Any, placement: Placement, result: _Result) -> None:
        raise NotImplementedError

    def _empty(self) -> None:
        raise NotImplementedError


class _Boxes(Marks[_Result]):
    """Two rectangles for each box: a white one that sets off the one in its label's colour."""

    _key: str

    def _boxes(self, result: _Result) -> list[tuple[Box, str, str]]:
        """Return each box, its label and its colour."""
        raise NotImplementedError

    def _is_needed(self, result: _Result) -> bool:
        return bool(self._boxes(result))

    def _make(self, source: Any, placement: Placement) -> Any:
        return Shapes(
            ndim=source.ndim,
            name=f"{source.name} findings",
            units=placement.units,
            opacity=1,
            blending="translucent_no_depth",
            metadata={self._key: True},
        )

    def _draw(self, source: Any, placement: Placement, result: _Result) -> None:
        layer, line = self.layer, max(placement.view.shape) / _LINE_WIDTHS_PER_SIDE
        boxes, colours, names = list[Any](), list[str](), list[str]()
        for (left, top, width, height), label, colour in self._boxes(result):
            corners = np.zeros((4, layer.ndim))
            # Through the outer pixels' centres: a box past them would lengthen the sliders.
            outline = np.multiply([(0, 0), (0, 1), (1, 1), (1, 0)], (height - 1, width - 1))
            corners[:, list(placement.view.extents)] = np.add(outline, (top, left))
            above = sum(np.array_equal(corners, box) for box in boxes[::2])
            boxes += [corners, corners]
            colours += ["white", colour]
            names += ["", "\n" * 2 * above + label]
        self._empty()
        layer.affine = placement.affine((1, 1))
        widths = [1.8 * line, line] * (len(boxes) // 2)
        layer.add_rectangles(boxes, edge_color=colours, edge_width=widths, face_color="transparent")
        layer.text = {
            "string": names,
            "anchor": "center",
            "color": readable_text_colour(source),
            "size": 10,
        }
        layer.editable = False

    def _empty(self) -> None:
        self.layer.data = []


class FindingBoxes(_Boxes[Result]):
    """The photo model's findings."""

    _key = FINDINGS

    def _boxes(self, result: Result) -> list[tuple[Box, str, str]]:
        labels = list(result.distortions)
        return [
            (f.box, label_name(f.label), label_colour(f.label, labels)) for f in result.findings
        ]


class FaultBoxes(_Boxes[FieldQc]):
    """QC's local findings. Saturation needs no box, as its pixels are marked."""

    _key = FAULTS

    def _boxes(self, result: FieldQc) -> list[tuple[Box, str, str]]:
        local = (f for f in result.findings if f.area < 1 and f.label != "saturated")
        return [(f.box, f.label.replace("_", " "), STATUS_COLOURS["fail"]) for f in local]


class SaturatedPixels(Marks[NDArray[np.bool_]]):
    """Red, or cyan on a channel that is itself drawn in a reddish colour."""

    def _is_needed(self, result: NDArray[np.bool_]) -> bool:
        return bool(result.any())

    def _make(self, source: Any, placement: Placement) -> Any:
        red, green, _, _ = source.colormap.map(np.array([1.0]))[0]
        colour = (0, 1, 1) if red > green and not source.rgb else (1, 0, 0)
        return Image(
            np.zeros([1] * source.ndim, np.uint8),
            rgb=False,
            name=f"{source.name} saturated",
            units=placement.units,
            colormap=Colormap([(*colour, 0), (*colour, 1)], name=f"saturated {colour}"),
            contrast_limits=(0, 1),
            blending="translucent_no_depth",
            metadata={SATURATED: True},
        )

    def _draw(self, source: Any, placement: Placement, result: NDArray[np.bool_]) -> None:
        self.layer.data = np.expand_dims(result.view(np.uint8), list(placement.view.sliders))
        self.layer.affine = placement.affine((1, 1))

    def _empty(self) -> None:
        self.layer.data = np.zeros([1] * self.layer.ndim, np.uint8)


class Hatching(Marks[Result]):
    def _is_needed(self, result: Result) -> bool:
        return result.judged_map is not None and not result.judged_map.all()

    def _make(self, source: Any, placement: Placement) -> Any:
        return Image(
            np.zeros((*[1] * source.ndim, 4), np.uint8),
            rgb=True,
            name=f"{source.name} not judged",
            units=placement.units,
            blending="translucent_no_depth",
            metadata={NOT_JUDGED: True},
        )

    def _draw(self, source: Any, placement: Placement, result: Result) -> None:
        assert result.judged_map is not None
        cell, *sides = grid_of(result)
        shrink = max(1, max(sides) / _HATCHING_SIDE)
        rows, columns = (np.linspace(0, s, round(s / shrink), endpoint=False) for s in sides)
        is_judged = result.judged_map[np.ix_(rows.astype(int) // cell, columns.astype(int) // cell)]
        lines = hatching((len(columns), len(rows))) * ~is_judged[..., None]
        self.layer.data = np.expand_dims(lines, list(placement.view.sliders))
        self.layer.affine = placement.affine((sides[0] / len(rows), sides[1] / len(columns)))

    def _empty(self) -> None:
        self.layer.data = np.zeros((*[1] * self.layer.ndim, 4), np.uint8)
