"""Qt's controls, set up to hold users' text: shown as it is, and never widening the panel."""

import html
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QPaintEvent
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QTreeWidget,
    QWidget,
)

_ARROW_WIDTH, _MAX_POPUP_WIDTH = 44, 600


class Text(QLabel):
    def __init__(self, text: str = "", lines: int = 1) -> None:
        """It keeps room for `lines`, so that what is below it does not jump."""
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._lines = lines

    def heightForWidth(self, width: int) -> int:  # noqa: N802
        return max(super().heightForWidth(width), self._lines * self.fontMetrics().height() + 2)


class Choice(QComboBox):
    """A list of values. `activated` is emitted for the user's choices only."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(4)
        self._options: list[tuple[str, object]] = []

    def set_options(self, options: Sequence[tuple[str, object]], chosen: object) -> None:
        if list(options) != self._options:
            self._options = list(options)
            self.clear()
            self.addItems([text for text, _ in options])
            if view := self.view():  # or names that share their start would all look the same
                view.setMinimumWidth(min(view.sizeHintForColumn(0) + 24, _MAX_POPUP_WIDTH))
        values = [value for _, value in options]
        self.setCurrentIndex(values.index(chosen) if chosen in values else -1)

    def paintEvent(self, event: QPaintEvent | None) -> None:  # noqa: N802
        option, painter = QStyleOptionComboBox(), QStylePainter(self)
        self.initStyleOption(option)
        room, middle = self.width() - _ARROW_WIDTH, Qt.TextElideMode.ElideMiddle
        option.currentText = self.fontMetrics().elidedText(option.currentText, middle, room)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()

    def value(self) -> Any:
        return self._options[self.currentIndex()][1] if self.currentIndex() >= 0 else None


class Table(QTreeWidget):
    """Flat rows, of which one can be chosen. It takes the room that is left."""

    def __init__(self, titles: Sequence[str], widths: Sequence[int]) -> None:
        super().__init__()
        self.setHeaderLabels(titles)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        for column, width in enumerate(widths):
            self.setColumnWidth(column, width)
        self.setMinimumHeight(80)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)


def plain_tooltip(text: str) -> str:
    """Return `text` as a tooltip that Qt cannot take for markup."""
    return f"<qt>{html.escape(text)}</qt>"


def row(*parts: QWidget | str, stretch: QWidget | None = None) -> QHBoxLayout:
    layout = QHBoxLayout()
    for part in parts:
        layout.addWidget(QLabel(part) if isinstance(part, str) else part, int(part is stretch))
    return layout
