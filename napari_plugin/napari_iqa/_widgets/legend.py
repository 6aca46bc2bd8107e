"""The key to the overlay's colours."""

import math
from collections.abc import Sequence

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from iqa_core.presentation.colours import distortion_colours
from napari_iqa._colours import COLOUR_MAPS
from napari_iqa._maps import MapChoice
from napari_iqa._wording import label_name

_TICKS = {"quality": ("0 bad", "50", "excellent 100"), "probability": ("0%", "50%", "100%")}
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
        ramp, stops = QLinearGradient(0, 0, self.width(), 0), np.linspace(0, 1, 17)
        for stop, colour in zip(stops, ensure_colormap(COLOUR_MAPS[kind]).map(stops), strict=True):
            ramp.setColorAt(stop, QColor.fromRgbF(*colour))
        painter.fillRect(QRectF(0, 0, self.width(), _RAMP_HEIGHT), ramp)
        below = QRectF(0, _RAMP_HEIGHT, self.width(), self.height() - _RAMP_HEIGHT)
        for place, tick in zip(_TICK_PLACES, _TICKS[kind], strict=True):
            painter.drawText(below, place, tick)

    def _paint_swatches(self, painter: QPainter) -> None:
        line, width = self.fontMetrics().height(), self.width() / _COLUMNS
        for place, (label, colour) in enumerate(self._swatches.items()):
            left, top = place % _COLUMNS * width, place // _COLUMNS * line
            painter.fillRect(QRectF(left, top + 2, line, line - 4), QColor(colour))
            painter.drawText(QRectF(left + line + 6, top, width - line, line), label_name(label))
