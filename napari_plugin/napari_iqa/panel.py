"""The dock widget. It lays out the parts, and has them follow `Live`."""

import atexit
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import (
    QCheckBox,
    QFrame,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_iqa.layers.canvas_guard import guard_canvas
from napari_iqa.state.connection import Connection
from napari_iqa.state.live import Live
from napari_iqa.state.settings import Settings
from napari_iqa.widgets.controls import Choice, Text, row
from napari_iqa.widgets.findings import Findings
from napari_iqa.widgets.map_controls import MapControls
from napari_iqa.widgets.model_tab import ModelTab, describe_connection
from napari_iqa.widgets.qc_tab import QcTab
from napari_iqa.widgets.regions_tab import RegionsTab
from napari_iqa.widgets.stack import Stack
from napari_iqa.widgets.summary import Summary
from napari_iqa.widgets.table_tab import TableTab

__all__ = ["QualityPanel"]


class QualityPanel(QScrollArea):
    """Judges the selected image layer: by QC if it is scientific data, and by the photo score."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari may pass a proxy, whose layers would not be identical with those in its events.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        guard_canvas(viewer)
        self._layers = viewer.layers
        self._labels: tuple[str, ...] = ()
        self._connection = connection = Connection(Settings.load())
        self._live = live = Live(viewer, connection)

        self._images = Choice("Image")
        self._live_box = QCheckBox("Live")
        self._live_box.setChecked(True)
        self._live_box.setToolTip("Judge each layer and plane as it comes into view.")
        self._score_button = QPushButton("Score")
        self._qc = QcTab(viewer, live)
        self._score_tab, self._stack_slot = QWidget(), QVBoxLayout()
        self._is_tab_chosen = False
        self._summary = Summary()
        self._maps = MapControls(viewer, live)
        self._planes = Stack(viewer, live, connection)
        self._findings = Findings(viewer, live)
        self._table = TableTab(viewer, live, connection)
        self._regions = RegionsTab(viewer, live)
        self._model = ModelTab(connection)
        self._tabs = QTabWidget()
        self._state = Text()
        self._lay_out()

        self._images.activated.connect(self._on_image_chosen)
        self._live_box.toggled.connect(live.set_live)
        self._score_button.clicked.connect(live.score_now)
        self._model.contrast_limits.toggled.connect(live.use_contrast_limits)
        self._tabs.currentChanged.connect(self._on_tab_chosen)
        live.changed.connect(self._display)
        self._display()

        parts = self._qc, self._planes, self._findings, self._table, self._regions, self._maps
        self._stop = _once_before_exit(
            *(part.detach for part in parts), live.close, connection.close
        )
        self.destroyed.connect(self._stop)

    def sizeHint(self) -> QSize:  # noqa: N802
        return QSize(330, 640)

    def event(self, event: QEvent | None) -> bool:
        # All that napari does to a panel that is closed is to take it out of its dock.
        if event and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._stop()
            self._maps.remove_layers()
            self._qc.verdict.remove_layers()
            self.setEnabled(False)
        return super().event(event)

    def _lay_out(self) -> None:
        parts = QVBoxLayout(self._score_tab)
        parts.setContentsMargins(4, 4, 4, 2)
        parts.setSpacing(4)
        parts.addWidget(self._summary)
        parts.addLayout(self._stack_slot, 1)
        self._stack_slot.addWidget(self._planes)
        for part in (self._findings, self._summary.bars, self._maps):
            parts.addWidget(part)
        parts.addStretch()
        self._tabs.addTab(self._qc, "QC")
        self._tabs.addTab(self._score_tab, "Score")
        self._tabs.addTab(self._regions, "Regions")
        self._tabs.addTab(self._table, "Table")
        self._tabs.addTab(self._model, "Model")
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(6, 4, 6, 2)
        layout.setSpacing(3)
        layout.addLayout(
            row(self._images, self._live_box, self._score_button, stretch=self._images)
        )
        layout.addWidget(self._state)
        layout.addWidget(self._tabs, 1)
        content.setStyleSheet("QLabel { padding: 0; margin: 0 }")  # in line with the painted text
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)

    def _display(self) -> None:
        live, model = self._live, self._connection.model
        images = [(layer.name, layer) for layer in live.images()]
        self._images.set_options(images, live.source and live.source.layer)
        if not self._is_tab_chosen and live.source:
            self._tabs.blockSignals(True)
            self._tabs.setCurrentWidget(self._qc if live.source.is_scientific else self._score_tab)
            self._tabs.blockSignals(False)
        is_qc = self._tabs.currentWidget() is self._qc
        live.set_paused(is_qc)
        self._qc.display(is_open=is_qc)
        slot = self._qc.stack_slot if is_qc and not self._qc.has_plate else self._stack_slot
        if slot.indexOf(self._planes) < 0:
            slot.addWidget(self._planes)
        for widget in (self._score_button, self._state):
            widget.setVisible(not is_qc)
        self._score_button.setEnabled(live.can_score)
        self._state.setText(describe_connection(self._connection))
        if model:  # while there is none, the last one's keep the layout still
            self._labels = model.labels
        self._summary.display(live, self._labels)
        self._maps.display(self._labels)
        self._planes.display(with_scores=not is_qc)
        self._findings.display()
        self._table.display()
        self._regions.display(is_open=self._tabs.currentWidget() is self._regions)
        self._model.display()

    def _on_tab_chosen(self) -> None:
        """From now on, the tab no longer follows the kind of layer."""
        self._is_tab_chosen = True
        self._live.set_paused(self._tabs.currentWidget() is self._qc)
        self._live.invalidate()

    def _on_image_chosen(self) -> None:
        self._layers.selection.active = self._images.value()


def _once_before_exit(*steps: Callable[[], None]) -> Callable[..., None]:
    """Return a function that runs `steps` when it is first called, or else when Python ends.

    It cannot be a method, which would be gone with the widget. Nor can it wait for Qt's own
    clean-up at exit, which deletes objects in any order.
    """
    remaining = list(steps)

    def stop(*_: object) -> None:
        while remaining:
            remaining.pop(0)()

    # Never unregistered: collected along with the widget, it would crash when Qt called it.
    atexit.register(stop)
    return stop
