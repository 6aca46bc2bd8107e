"""The overlay's controls: which map, its legend, the value under the cursor, and masks."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtWidgets import QPushButton, QSpinBox, QVBoxLayout, QWidget

from napari_iqa.layers.marks import FindingBoxes, Hatching
from napari_iqa.layers.overlay import Overlay
from napari_iqa.layers.snapshots import add_mask
from napari_iqa.scoring import wording
from napari_iqa.scoring.maps import MapChoice, mask_under, read_point
from napari_iqa.state.live import Live
from napari_iqa.widgets.controls import Choice, Text, row
from napari_iqa.widgets.legend import Legend

_FAULTS = MapChoice("faults")


class MapControls(QWidget):
    def __init__(self, viewer: Any, live: Live) -> None:
        super().__init__()
        self._viewer, self._live = viewer, live
        self._choice: MapChoice | None = _FAULTS
        self._deleted_from: Any = None
        self.overlay = Overlay(viewer, self._on_deleted)
        self._marks = Hatching(viewer), FindingBoxes(viewer)

        self.maps = Choice("Overlay")
        self.legend = Legend()
        self.readout = Text()
        self.threshold = QSpinBox()
        self.threshold.setAccessibleName("Mask threshold")
        self.threshold.setRange(1, 100)
        self.threshold.setValue(50)
        self.mask_button = QPushButton("Make mask")
        self.mask_button.setToolTip("Add a Labels layer of what scores under this in this plane.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(row("Overlay", self.maps, stretch=self.maps))
        layout.addWidget(self.legend)
        layout.addWidget(self.readout)
        layout.addLayout(
            row("Scores under", self.threshold, self.mask_button, stretch=self.threshold)
        )

        self.maps.activated.connect(self._on_chosen)
        self.mask_button.clicked.connect(self._make_mask)
        viewer.cursor.events.position.connect(self._read_cursor)

    def detach(self) -> None:
        self._viewer.cursor.events.position.disconnect(self._read_cursor)
        self.legend.follow(None)

    def remove_layers(self) -> None:
        self.overlay.close()
        for marks in self._marks:
            marks.remove()

    def display(self, labels: Sequence[str]) -> None:
        live = self._live
        if self._deleted_from in live.images():  # without its image, so the user wants none
            self._choice = None
        self._deleted_from = None
        self._list_maps(labels)

        placement = live.scored_placement()
        if not (self._choice and live.target) or live.is_paused:
            for layer in (self.overlay, *self._marks):
                layer.remove()
        elif live.scored and placement:
            source = live.target.source.layer
            self.overlay.show(source, placement, live.scored.result, self._choice)
            for marks in self._marks:
                marks.show(source, placement, live.scored.result)
        else:
            for layer in (self.overlay, *self._marks):
                layer.clear(live.target.source.layer)
        self.legend.follow(self.overlay.layer)
        has_map = live.scored is not None and live.scored.result.score is not None
        is_slide = bool(live.target and live.target.scorer.is_large_slide(live.target.request))
        self.mask_button.setEnabled(has_map and not is_slide)
        self._read_cursor()

    def _list_maps(self, labels: Sequence[str]) -> None:
        choices = [_FAULTS, MapChoice("quality"), *[MapChoice("distortion")] * bool(labels)]
        choices += [MapChoice("probability", label) for label in labels]
        if self._choice and self._choice not in choices:
            self._choice = _FAULTS
        named = [(wording.sentence(wording.map_name(choice)), choice) for choice in choices]
        self.maps.set_options([*named, ("None", None)], self._choice)
        self.legend.display(self._choice, labels)

    def _on_chosen(self) -> None:
        self._choice = self.maps.value()
        self._live.invalidate()

    def _on_deleted(self, image: Any) -> None:
        self._deleted_from = image

    def _read_cursor(self) -> None:
        scored, placement = self._live.scored, self._live.scored_placement()
        position, mean = self._viewer.cursor.position, None
        if scored and placement and len(position) >= len(placement.point):
            own = position[-len(placement.point) :]
            point = placement.locate([own[axis] for axis in scored.view.extents])
            mean = read_point(scored.result, *point)
        parts = ["not judged"] if mean else []
        if mean and mean.score is not None:
            parts = [f"{mean.score:.0f}", wording.diagnosis(mean.distortions)]
        self.readout.setText(
            "Under the cursor: " + (", ".join(filter(None, parts)) or "\N{EN DASH}")
        )

    def _make_mask(self) -> None:
        live, threshold = self._live, self.threshold.value()
        if live.source and live.scored and (placement := live.scored_placement()):
            where = live.source.describe_position(placement.view)
            name = ", ".join([f"{live.source.layer.name} under {threshold}", *where])
            mask = mask_under(live.scored.result, threshold)
            if mask.any():
                add_mask(self._viewer, name, placement, mask)
            else:
                self.readout.setText(f"Nothing here scores under {threshold}.")
