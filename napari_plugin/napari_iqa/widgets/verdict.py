"""The QC verdict on the field in view, in words and as marks on the canvas."""

import dataclasses
import os
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from iqa_client import FieldQc
from iqa_core.measures.plates.names import describe_names
from iqa_core.presentation.qc_rows import describe_field, describe_finding, format_measure
from iqa_core.reading import describe_index
from napari_iqa.layers.colours import STATUS_COLOURS
from napari_iqa.layers.marks import FaultBoxes, SaturatedPixels
from napari_iqa.scoring import wording
from napari_iqa.scoring.origin import PlaneOrigin
from napari_iqa.state.checks import Checks, plane_view
from napari_iqa.state.live import Live
from napari_iqa.state.worker import Worker
from napari_iqa.widgets.controls import Text, plain_tooltip, row


class Verdict(QWidget):
    def __init__(self, viewer: Any, live: Live, checks: Checks) -> None:
        super().__init__()
        self._live, self._checks = live, checks
        self._boxes, self._saturated = FaultBoxes(viewer), SaturatedPixels(viewer)
        self._worker = Worker()
        self._plane: PlaneOrigin | None = None
        self._mask: Any = None
        self.status = QLabel()
        self.status.setAccessibleName("Verdict")
        self.status.setMinimumWidth(92)
        self.name = Text(lines=2)
        self.name.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.causes = Text(lines=3)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(row(self.status, self.name, stretch=self.name))
        layout.addWidget(self.causes)

    def detach(self) -> None:
        self._worker.cancel()
        self._plane = self._mask = None

    def remove_layers(self) -> None:
        self._boxes.remove()
        self._saturated.remove()

    def display(self, is_shown: bool) -> None:
        review, found = self._checks.review, self._checks.in_view() if is_shown else None
        if not (review and found):
            self._show_status(None, "\N{EN DASH}")
            self.name.setText("")
            self.causes.setText(wording.sentence(self._why_no_verdict()))
            self.detach()
            self.remove_layers()
            return
        number, plane = found
        record, status = review.run[number], review.status(number)
        self._show_status(status, (status or "error").title())
        self.name.setText("\n".join(filter(None, [field_name(record), self._best_plane(record)])))
        lines = [record.error] if record.error else [*map(describe_finding, record.findings)]
        if number in review.decisions:
            lines.insert(0, "You agreed." if status == record.status else "Your decision.")
        if not lines:
            lines = ["No fault found."]
        lines += [wording.warning(code) for code in record.warnings if code != "rescaled_intensity"]
        self.causes.setText("\n".join(map(wording.sentence, lines)))
        self.causes.setToolTip(plain_tooltip(_describe_measures(record)))
        self._mark(record, plane)

    def _show_status(self, status: str | None, text: str) -> None:
        colour = f"color: {STATUS_COLOURS[status]};" if status else ""
        if text != self.status.text():
            self.status.setStyleSheet(f"{colour} font-size: 24pt; font-weight: bold")
            self.status.setText(text)

    def _why_no_verdict(self) -> str:
        checks = self._checks
        if checks.progress:
            return "Checking every field…"
        if checks.problem or not self._live.target:
            return checks.problem or self._live.message
        if checks.review:
            return "No field was recorded here."
        if not checks.can_start:
            return "QC judges whole fields, not pyramids. See the Score tab."
        return "Press Check to judge each field from its raw values."

    def _best_plane(self, record: FieldQc) -> str:
        target = self._live.target
        axis = target.source.depth_axis(target.placement.view) if target else None
        if record.best is None or target is None or axis is None:
            return ""
        source = target.source
        return (
            f"judged at {wording.depth(source.axis_name(axis), record.best, source.step_um(axis))}"
        )

    def _mark(self, record: FieldQc, plane: PlaneOrigin) -> None:
        target = self._live.target
        assert target
        layer, sliders = target.source.layer, tuple(target.placement.view.sliders.values())
        placement = dataclasses.replace(
            target.placement, view=plane_view(sliders, plane.slice.size)
        )
        if plane is not self._plane:
            self.detach()
            self._plane = plane
            if (level := record.measures.get("saturation_level")) is not None:
                self._worker.start(
                    lambda: [_saturated(plane, level)], self._on_mask, lambda _: None
                )
        if self._mask is None:
            self._saturated.clear(layer)
        else:
            self._saturated.show(layer, placement, self._mask)
        self._boxes.show(layer, placement, record)

    def _on_mask(self, mask: Any) -> None:
        self._mask = mask
        self._live.invalidate()


def field_name(record: FieldQc) -> str:
    """Return a field's well, field and channel; else its file's name and its position in it."""
    if record.key["well"]:
        return describe_field(record)
    named = {"C" if key == "channel" else key for key in record.names}
    hidden = named | (set() if record.best is None else {"Z", "I"})
    index = {axis: at for axis, at in record.index.items() if axis not in hidden}
    name = os.path.basename(os.path.normpath(record.path)) if record.path else ""
    return ", ".join(filter(None, [describe_index(index), describe_names(record.names), name]))


def _saturated(plane: PlaneOrigin, level: float) -> Any:
    return (np.atleast_3d(plane.slice.open().raw().values) >= level).any(axis=2)


def _describe_measures(record: FieldQc) -> str:
    return "; ".join(
        f"{name} {format_measure(name, record.measures[name])}"
        f" (limit {format_measure(name, limit)})"
        for name, limit in record.limits.items()
    )
