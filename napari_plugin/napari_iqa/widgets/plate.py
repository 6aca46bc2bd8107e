"""A plate's wells: as a heat map, or with the verdict on each field."""

from collections.abc import Mapping, Sequence

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QHelpEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QResizeEvent
from qtpy.QtWidgets import QSizePolicy, QToolTip, QWidget

from iqa_core.presentation.colours import score_colours
from napari_iqa.layers.colours import STATUS_COLOURS
from napari_iqa.scoring.plates import Well
from napari_iqa.scoring.wording import number
from napari_iqa.state.worker import Signal
from napari_iqa.widgets.controls import plain_tooltip

_MAX_PITCH = 36
_RAMP_WIDTH = 10
_MAX_STATUS_HEIGHT = 200
_FULL_CIRCLE = 360 * 16  # Qt counts sixteenths of a degree


class Plate(QWidget):
    picked = Signal(object)
    """The `Well` that was clicked."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Heat map of wells")
        self.setMinimumHeight(130)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self.values: Mapping[Well, float | None] = {}
        self._form = ""
        self._chosen: Well | None = None
        self._first, self._counts = [0, 0], [1, 1]

    def display(self, values: Mapping[Well, float | None], form: str, chosen: Well | None) -> None:
        """Show `values`, formatted by `form`. A well without one is drawn empty."""
        self.values, self._form, self._chosen = values, form, chosen
        if places := [(well.row, well.column) for well in values]:
            self._first, self._counts = np.min(places, 0).tolist(), (np.ptp(places, 0) + 1).tolist()
        self.update()

    def square_of(self, well: Well) -> QRectF:
        (top, left), (rows, columns), metrics = self._first, self._counts, self.fontMetrics()
        margin, key = metrics.height() + 4, self._key_width()
        pitch = min(
            _MAX_PITCH,
            (self.width() - margin - key) / columns,
            (self.height() - margin) / rows,
        )
        x, y = margin + (well.column - left) * pitch, margin + (well.row - top) * pitch
        return QRectF(x, y, pitch, pitch)

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent) and (well := self._well_at(event.pos())):
            words = plain_tooltip(f"{well.name}: {self._describe(well)}")
            QToolTip.showText(event.globalPos(), words, self)
            return True
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:  # noqa: N802
        if event and (well := self._well_at(event.pos())):
            self.picked.emit(well)

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        if not self.values:
            return
        known = [value for value in self.values.values() if value is not None]
        low, high = min(known, default=0), max(known, default=0)
        text_colour, colours = self.palette().windowText().color(), score_colours()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for well, value in self.values.items():
                painter.setPen(QPen(text_colour, 2.5 if well == self._chosen else 0.4))
                painter.setBrush(Qt.BrushStyle.NoBrush)
                if value is not None:
                    share = (value - low) / (high - low) if high > low else 0.5
                    painter.setBrush(QColor(*colours[round(100 * share)].tolist()))
                square = self.square_of(well)
                painter.drawEllipse(square.center(), 0.44 * square.width(), 0.44 * square.width())
            painter.setPen(text_colour)
            self._paint_names(painter)
            if known:
                self._paint_key(painter, low, high)

    def _key_width(self) -> int:
        return _RAMP_WIDTH + self.fontMetrics().horizontalAdvance(" 0.00123") + 8

    def _describe(self, well: Well) -> str:
        return number(self.values[well], self._form)

    def _paint_names(self, painter: QPainter) -> None:
        line, centred = self.fontMetrics().height(), Qt.AlignmentFlag.AlignCenter
        for well in {well.row: well for well in self.values}.values():
            square = self.square_of(well)
            if well.row % np.ceil(0.85 * line / square.height()) == 0:
                beside = QRectF(0, square.center().y() - line / 2, line + 2, line)
                painter.drawText(beside, centred, well.name.rstrip("0123456789"))
        for well in {well.column: well for well in self.values}.values():
            square = self.square_of(well)
            if well.column % np.ceil(1.2 * line / square.width()) == 0:
                digits = well.name[len(well.name.rstrip("0123456789")) :].lstrip("0")
                painter.drawText(
                    QRectF(square.center().x() - line, 0, 2 * line, line), centred, digits
                )

    def _paint_key(self, painter: QPainter, low: float, high: float) -> None:
        squares, line = [*map(self.square_of, self.values)], self.fontMetrics().height()
        left, top = max(square.right() for square in squares) + 6, line + 4
        height = max(3 * line, max(square.bottom() for square in squares) - top)
        for step, colour in enumerate(score_colours()[::-1].tolist()):
            band = QRectF(left, top + height * step / 101, _RAMP_WIDTH, height / 101 + 1)
            painter.fillRect(band, QColor(*colour))
        left += _RAMP_WIDTH + 3
        painter.drawText(QPointF(left, top + 0.7 * line), number(high, self._form))
        painter.drawText(QPointF(left, top + height), number(low, self._form))

    def _well_at(self, point: QPoint) -> Well | None:
        return next((w for w in self.values if self.square_of(w).contains(QPointF(point))), None)


class StatusPlate(Plate):
    """Each well is a pie with a slice for each field. It is only as high as its rows need."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Verdicts by well")
        self.fields: Mapping[Well, Sequence[str | None]] = {}

    def show_fields(self, fields: Mapping[Well, Sequence[str | None]]) -> None:
        """Show each well's fields, as "pass", "fail" or None for an error."""
        self.fields = fields
        self.display(dict.fromkeys(fields), "", self._chosen)
        self._fit_height()

    def choose(self, well: Well | None) -> None:
        self._chosen = well
        self.update()

    def resizeEvent(self, event: QResizeEvent | None) -> None:  # noqa: N802
        self._fit_height()

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        text_colour = self.palette().windowText().color()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for well, statuses in self.fields.items():
                square, span = self.square_of(well), _FULL_CIRCLE // len(statuses)
                gap = 0.06 * square.width()
                disc = square.adjusted(gap, gap, -gap, -gap)
                painter.setPen(Qt.PenStyle.NoPen)
                for n, status in enumerate(statuses):
                    colour = QColor(STATUS_COLOURS[status])
                    colour.setAlpha(110 if status == "pass" else 255)  # so hue is not the only cue
                    painter.setBrush(colour)
                    painter.drawPie(disc, _FULL_CIRCLE // 4 - n * span, -span)
                if well == self._chosen:
                    painter.setPen(QPen(text_colour, 2))
                    painter.setBrush(Qt.BrushStyle.NoBrush)
                    painter.drawEllipse(disc)
            painter.setPen(text_colour)
            self._paint_names(painter)

    def _fit_height(self) -> None:
        (rows, columns), margin = self._counts, self.fontMetrics().height() + 4
        pitch = min(_MAX_PITCH, (self.width() - margin) / columns)
        self.setFixedHeight(min(_MAX_STATUS_HEIGHT, int(margin + rows * pitch) + 1))

    def _key_width(self) -> int:
        return 2

    def _describe(self, well: Well) -> str:
        statuses = self.fields[well]
        return f"{statuses.count('pass')} of {len(statuses)} fields usable"
