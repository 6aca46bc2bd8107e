"""The key to the overlay's colours."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from iqa_core.presentation.colours import distortion_colours
from iqa_core.presentation.grades import grade_of
from iqa_core.presentation.wording import label_name
from napari_iqa.layers.colours import COLOUR_MAPS
from napari_iqa.layers.overlay import LIMITS
from napari_iqa.scoring.maps import MapChoice

_STYLE_EVENTS = ("colormap", "contrast_limits", "gamma")
_TICK_PLACES = (
    Qt.AlignmentFlag.AlignLeft,
    Qt.AlignmentFlag.AlignHCenter,
    Qt.AlignmentFlag.AlignRight,
)
_COLUMNS = 2
_RAMP_HEIGHT = 12


class Legend(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Legend")
        self._choice: MapChoice | None = None
        self._swatches: dict[str, str] = {}
        self._layer: Any = None

    def follow(self, layer: Any) -> None:
        """Show the colours that this layer has, whatever the user makes them."""
        layer = layer if hasattr(layer, "gamma") else None
        if layer is not self._layer:
            for name in _STYLE_EVENTS:
                if self._layer is not None:
                    self._layer.events[name].disconnect(self._on_restyled)
                if layer is not None:
                    layer.events[name].connect(self._on_restyled)
            self._layer = layer

    def _on_restyled(self) -> None:
        self.update()

    def display(self, choice: MapChoice | None, labels: Sequence[str]) -> None:
        self._choice, self._swatches = choice, distortion_colours(labels)
        line = self.fontMetrics().height()
        if choice and choice.kind == "distortion":
            self.setFixedHeight(line * math.ceil(len(self._swatches) / _COLUMNS))
        else:
            self.setFixedHeight(_RAMP_HEIGHT + line if choice else 0)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        if self._choice is None:
            return
        with QPainter(self) as painter:
            painter.setPen(self.palette().windowText().color())
            if self._choice.kind == "distortion":
                self._paint_swatches(painter)
            else:
                self._paint_ramp(painter, self._choice.kind)

    def _paint_ramp(self, painter: QPainter, kind: str) -> None:
        colours, limits, gamma = ensure_colormap(COLOUR_MAPS[kind]), LIMITS[kind], 1
        if (layer := self._layer) is not None:
            colours, limits, gamma = layer.colormap, layer.contrast_limits, layer.gamma
        ramp, stops = QLinearGradient(0, 0, self.width(), 0), np.linspace(0, 1, 51)
        for stop, colour in zip(stops, colours.map(stops**gamma), strict=True):
            ramp.setColorAt(stop, QColor.fromRgbF(*colour))
        bar = QRectF(0, 0, self.width(), _RAMP_HEIGHT)
        painter.fillRect(bar, QColor(128, 128, 128, 60))  # shows where the map is clear
        painter.fillRect(bar, ramp)
        below = QRectF(0, _RAMP_HEIGHT, self.width(), self.height() - _RAMP_HEIGHT)
        for place, tick in zip(_TICK_PLACES, ticks(kind, *limits), strict=True):
            painter.drawText(below, place, tick)

    def _paint_swatches(self, painter: QPainter) -> None:
        line, width = self.fontMetrics().height(), self.width() / _COLUMNS
        for place, (label, colour) in enumerate(self._swatches.items()):
            left, top = place % _COLUMNS * width, place // _COLUMNS * line
            painter.fillRect(QRectF(left, top + 2, line, line - 4), QColor(colour))
            painter.drawText(QRectF(left + line + 6, top, width - line, line), label_name(label))


def ticks(kind: str, low: float, high: float) -> list[str]:
    """The words under the ramp's two ends and its middle."""
    values = low, (low + high) / 2, high
    if kind == "probability":
        return [f"{value:.0%}" for value in values]
    return [f"{value:.0f} {grade_of(min(max(value, 0), 100))}" for value in values]
