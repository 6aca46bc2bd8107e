"""Layers that go with the overlay: the findings' boxes, and hatching over what was not judged."""

from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from iqa_client import Result
from iqa_core.presentation.colours import label_colour
from iqa_core.presentation.overlay import hatching
from iqa_core.presentation.wording import label_name
from napari_iqa.layers.managed import (
    FINDINGS,
    NOT_JUDGED,
    add_layer,
    readable_text_colour,
    remove_layer,
)
from napari_iqa.scoring.geometry import Placement
from napari_iqa.scoring.maps import grid_of

_HATCHING_SIDE = 1024
_LINE_WIDTHS_PER_SIDE = 150


class Marks:
    """A layer is made when it is first needed, and then emptied, since removing one is slow."""

    def __init__(self, viewer: Any) -> None:
        self.layer: Any = None
        self._viewer = viewer
        self._source: Any = None
        self._layout_key: object = None
        self._drawn: tuple[int, bytes] | None = None
        self._result: Result | None = None

    def show(self, source: Any, placement: Placement, result: Result) -> None:
        """Does nothing once the user has deleted the layer, until after `remove`."""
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

    def _is_needed(self, result: Result) -> bool:
        raise NotImplementedError

    def _make(self, source: Any, placement: Placement) -> Any:
        raise NotImplementedError

    def _draw(self, source: Any, placement: Placement, result: Result) -> None:
        raise NotImplementedError

    def _empty(self) -> None:
        raise NotImplementedError


class FindingBoxes(Marks):
    """Two rectangles for each finding: a white one that sets off the one in its label's colour."""

    def _is_needed(self, result: Result) -> bool:
        return bool(result.findings)

    def _make(self, source: Any, placement: Placement) -> Any:
        return Shapes(
            ndim=source.ndim,
            name=f"{source.name} findings",
            units=placement.units,
            opacity=1,
            blending="translucent_no_depth",
            metadata={FINDINGS: True},
        )

    def _draw(self, source: Any, placement: Placement, result: Result) -> None:
        layer, line = self.layer, max(placement.view.shape) / _LINE_WIDTHS_PER_SIDE
        boxes, colours, names = list[Any](), list[str](), list[str]()
        for finding in result.findings:
            left, top, width, height = finding.box
            corners = np.zeros((4, layer.ndim))
            # Through the outer pixels' centres: a box past them would lengthen the sliders.
            outline = np.multiply([(0, 0), (0, 1), (1, 1), (1, 0)], (height - 1, width - 1))
            corners[:, list(placement.view.extents)] = np.add(outline, (top, left))
            above = sum(np.array_equal(corners, box) for box in boxes[::2])
            boxes += [corners, corners]
            colours += ["white", label_colour(finding.label, list(result.distortions))]
            names += ["", "\n" * 2 * above + label_name(finding.label)]
        self._empty()
        layer.affine = placement.affine((1, 1))
        widths = [1.8 * line, line] * len(result.findings)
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


class Hatching(Marks):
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
