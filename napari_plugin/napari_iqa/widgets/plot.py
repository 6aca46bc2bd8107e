"""Curves along a stack. Painted by hand, since a Matplotlib redraw would stall each slider move."""

from collections.abc import Sequence
from dataclasses import dataclass

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPainterPath, QPaintEvent, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_iqa.state.worker import Signal

_SWATCH = 16


@dataclass(frozen=True)
class Curve:
    name: str
    values: Sequence[float | None]
    """From 0 to 100, for the first planes or all of them."""
    best: int | None
    colour: str | None = None
    """None for a dashed line in the colour of text."""
    is_bold: bool = False


class Plot(QWidget):
    picked = Signal(int)
    """The place in the stack that was clicked, or dragged to."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Focus and score of each plane")
        self.setToolTip("Focus is shown as a percentage of its peak. Click to go to a plane.")
        self.setMinimumHeight(96)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.curves: Sequence[Curve] = ()
        self._length = 0
        self._ticks = ("", "", "")
        self._current: int | None = None

    def display(
        self, curves: Sequence[Curve], length: int, ticks: tuple[str, str, str], current: int | None
    ) -> None:
        """`ticks` are the first plane's number, the axis's name and the last plane's number."""
        self.curves, self._length, self._ticks, self._current = curves, length, ticks, current
        self.update()

    def x_of(self, place: int) -> float:
        frame = self._frame()
        return frame.left() + frame.width() * place / max(1, self._length - 1)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:  # noqa: N802
        if event and self.curves and event.buttons() & Qt.MouseButton.LeftButton:
            frame, last = self._frame(), self._length - 1
            place = round((event.pos().x() - frame.left()) / frame.width() * last)
            self.picked.emit(min(max(place, 0), last))

    mouseMoveEvent = mousePressEvent  # noqa: N815

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        if not self.curves:
            return
        with QPainter(self) as painter:
            self._paint_axes(painter)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._paint_key(painter)
            for curve in sorted(self.curves, key=lambda curve: curve.is_bold):
                self._paint_curve(painter, curve)

    def _pen(self, curve: Curve) -> QPen:
        if curve.colour is None:
            return QPen(self.palette().windowText().color(), 1, Qt.PenStyle.DashLine)
        return QPen(QColor(curve.colour), 2.2 if curve.is_bold else 1.2)

    def _paint_curve(self, painter: QPainter, curve: Curve) -> None:
        frame, pen, path = self._frame(), self._pen(curve), QPainterPath()
        points = {
            place: QPointF(self.x_of(place), frame.bottom() - frame.height() * value / 100)
            for place, value in enumerate(curve.values)
            if value is not None
        }
        for place, point in points.items():  # with a gap at each plane that has no value
            (path.lineTo if place - 1 in points else path.moveTo)(point)
        painter.strokePath(path, pen)
        if curve.best is not None:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(pen.color())
            painter.drawEllipse(points[curve.best], 4, 4)

    def _paint_key(self, painter: QPainter) -> None:
        metrics, left = self.fontMetrics(), 0.0
        line = metrics.height()
        for number, curve in enumerate(self.curves):
            room = int((self.width() - left) / (len(self.curves) - number)) - _SWATCH - 8
            name = metrics.elidedText(curve.name, Qt.TextElideMode.ElideRight, room)
            painter.setPen(self._pen(curve))
            painter.drawLine(QPointF(left, line / 2), QPointF(left + _SWATCH - 3, line / 2))
            painter.setPen(self.palette().windowText().color())
            painter.drawText(QPointF(left + _SWATCH, metrics.ascent()), name)
            left += _SWATCH + metrics.horizontalAdvance(name) + 8

    def _paint_axes(self, painter: QPainter) -> None:
        frame, line = self._frame(), self.fontMetrics().height()
        text_colour = self.palette().windowText().color()
        faint = QColor(text_colour)
        faint.setAlpha(50)
        painter.setPen(text_colour)
        for value in (0, 50, 100):
            y = frame.bottom() - frame.height() * value / 100
            painter.fillRect(QRectF(frame.left(), y, frame.width(), 1), faint)
            beside = QRectF(0, y - line / 2, frame.left() - 6, line)
            painter.drawText(beside, Qt.AlignmentFlag.AlignRight, str(value))
        below = QRectF(frame.left() - 3, frame.bottom() + 3, frame.width() + 9, line)
        align = Qt.AlignmentFlag
        places = align.AlignLeft, align.AlignHCenter, align.AlignRight
        for place, tick in zip(places, self._ticks, strict=True):
            painter.drawText(below, place, tick)
        if self._current is not None:
            painter.setPen(QPen(text_colour, 1, Qt.PenStyle.DotLine))
            x = self.x_of(self._current)
            painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))

    def _frame(self) -> QRectF:
        metrics = self.fontMetrics()
        left, line = metrics.horizontalAdvance("100") + 8, metrics.height()
        return QRectF(self.rect()).adjusted(left, 1.6 * line, -8, -line - 4)
