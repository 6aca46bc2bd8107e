"""The findings on the plane in view. A click on one, here or on the canvas, goes to it."""

import math
from collections.abc import Iterator
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy

from iqa_client import Finding, Result
from iqa_core.presentation.colours import label_colour
from iqa_core.presentation.wording import describe_finding
from napari_iqa.layers.managed import FINDINGS
from napari_iqa.scoring.wording import sentence
from napari_iqa.state.live import Live

_ROWS = 2
_CLICK_TOLERANCE = 4  # pixels on the screen


class Findings(QListWidget):
    def __init__(self, viewer: Any, live: Live) -> None:
        super().__init__()
        self._viewer, self._live = viewer, live
        self._result: Result | None = None
        self.setAccessibleName("Findings")
        self.setToolTip("Click a finding to go to it.")
        self.setStyleSheet("QListWidget::item { padding: 0; margin: 0; border: 0; height: 18px }")
        self.setFixedHeight(18 * _ROWS + 8)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.itemClicked.connect(self._on_chosen)
        self.itemActivated.connect(self._on_chosen)
        viewer.mouse_drag_callbacks.append(self._on_canvas_pressed)

    def detach(self) -> None:
        self._viewer.mouse_drag_callbacks.remove(self._on_canvas_pressed)

    def display(self) -> None:
        result = self._live.scored.result if self._live.scored else None
        if result is self._result:
            return
        self._result = result
        self.clear()
        if result is None or result.score is None or not (result.width and result.height):
            return
        for finding in result.findings:
            swatch = QPixmap(10, 10)
            swatch.fill(QColor(label_colour(finding.label, list(result.distortions))))
            words = sentence(describe_finding(finding, result.width, result.height))
            text = f"{words} (score {finding.score:.0f}, area {finding.area:.0%})"
            self.addItem(QListWidgetItem(QIcon(swatch), text))
        if not result.findings:
            nothing = QListWidgetItem("No findings")
            nothing.setFlags(Qt.ItemFlag.NoItemFlags)
            self.addItem(nothing)

    def _on_chosen(self, item: QListWidgetItem) -> None:
        if self._result and self._result.findings:
            self._go_to(self._result.findings[self.row(item)])

    def _go_to(self, finding: Finding) -> None:
        if self._live.source and self._live.scored:
            self._live.source.zoom_to(self._live.scored.view.part(*finding.box))

    def _on_canvas_pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        start, position, is_plain = event.pos, event.position, event.button == 1
        yield
        while event.type == "mouse_move":
            is_plain &= math.dist(start, event.pos) <= _CLICK_TOLERANCE
            yield
        active = self._viewer.layers.selection.active
        is_free = active is None or active.mode == "pan_zoom"  # no tool is in hand
        is_shown = any(FINDINGS in x.metadata and x.visible for x in self._viewer.layers)
        if is_plain and is_free and is_shown and (finding := self._finding_at(position)):
            self._go_to(finding)

    def _finding_at(self, position: tuple[float, ...]) -> Finding | None:
        """The smallest there, leaving out faults of the whole picture, which are no place."""
        scored, placement = self._live.scored, self._live.scored_placement()
        if not (scored and placement):
            return None
        own = position[-len(placement.point) :]
        row, column = placement.locate([own[axis] for axis in scored.view.extents])

        def holds(finding: Finding) -> bool:
            left, top, width, height = finding.box
            is_inside = 0 <= row - top < height and 0 <= column - left < width
            return bool(is_inside) and (height, width) != scored.view.shape

        under = filter(holds, scored.result.findings)
        return min(under, key=lambda finding: math.prod(finding.box[2:]), default=None)
