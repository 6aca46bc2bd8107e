"""A table of the shapes on the plane in view, which follows them as they are drawn."""

from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtWidgets import QPushButton, QTreeWidgetItem, QVBoxLayout, QWidget

from napari_iqa.layers.managed import is_managed, readable_text_colour
from napari_iqa.scoring.export import region_rows
from napari_iqa.scoring.regions import Drawing, Region, read_regions
from napari_iqa.scoring.scorer import ScoredView
from napari_iqa.scoring.wording import diagnosis, sentence
from napari_iqa.state.live import Live
from napari_iqa.state.worker import Worker
from napari_iqa.widgets.controls import Table, Text, row
from napari_iqa.widgets.saving import save_scores

_EVENTS = ("data", "visible", "scale", "translate", "rotate", "shear", "affine", "units")


class RegionsTab(QWidget):
    def __init__(self, viewer: Any, live: Live) -> None:
        super().__init__()
        self._viewer, self._live = viewer, live
        self._watched: list[Any] = []
        self._numbered: set[Any] = set()
        self._scored: ScoredView | None = None
        self.regions: list[Region] = []
        self._worker = Worker()

        self.table = Table(["Region", "Score", "Diagnosis"], (90, 50))
        self.status = Text()
        self.draw_button = QPushButton("Draw regions")
        self.export_button = QPushButton("Export CSV…")
        layout = QVBoxLayout(self)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.status)
        layout.addLayout(row(self.draw_button, self.export_button))

        self.table.itemClicked.connect(self._select_shape)
        self.draw_button.clicked.connect(self._start_drawing)
        self.export_button.clicked.connect(self._export)

    def detach(self) -> None:
        self._worker.cancel()
        self._watch([])
        self._number([])

    def display(self, is_open: bool) -> None:
        shapes = [x for x in self._viewer.layers if isinstance(x, Shapes) and not is_managed(x)]
        self._watch(shapes if is_open else [])
        self._number([layer for layer in self._watched if layer.nshapes])
        self._worker.cancel()
        scored, placement = self._live.scored, self._live.scored_placement()
        self.draw_button.setEnabled(self._live.target is not None)
        if scored is not self._scored or not is_open:
            self._scored = scored
            self._fill([])
        if is_open and scored and placement and scored.result.score is not None:
            drawings = [Drawing.of(self._viewer, layer) for layer in shapes if layer.visible]

            def read() -> list[list[Region]]:
                return [[r for d in drawings for r in read_regions(d, placement, scored.result)]]

            self._worker.start(read, self._fill, self._on_end)

    def _watch(self, layers: list[Any]) -> None:
        if layers == self._watched:
            return
        for name in _EVENTS:
            for layer in self._watched:
                layer.events[name].disconnect(self._on_shapes_changed)
            for layer in layers:
                layer.events[name].connect(self._on_shapes_changed)
        self._watched = layers

    def _number(self, layers: list[Any]) -> None:
        """Write each shape's number on it, unless its layer has text of the user's."""
        for layer in self._numbered.difference(layers):
            self._numbered.remove(layer)
            layer.text.string = {"constant": ""}
        for layer in layers:
            numbers = [str(number) for number in range(layer.nshapes)]
            texts = np.ravel(layer.text.values).tolist()
            if texts != numbers and (layer in self._numbered or not any(texts)):
                self._numbered.add(layer)
                text_colour = (
                    readable_text_colour(self._live.source.layer) if self._live.source else "white"
                )
                layer.text = {"string": numbers, "color": text_colour, "size": 16}

    def _on_shapes_changed(self) -> None:
        self._live.invalidate()

    def _fill(self, regions: list[Region]) -> None:
        if regions != self.regions:
            self.regions = regions
            self.table.clear()
            self.table.addTopLevelItems([QTreeWidgetItem(_cells(region)) for region in regions])
        self.export_button.setEnabled(bool(regions))
        hint = "Shapes that you draw are scored here."
        self.status.setText("Each score is the map's mean in the shape." if regions else hint)

    def _on_end(self, problem: str | None) -> None:
        if problem:
            self._fill([])
            self.status.setText(sentence(problem))

    def _select_shape(self, item: QTreeWidgetItem) -> None:
        region = self.regions[self.table.indexOfTopLevelItem(item)]
        for layer in self._watched:
            if layer.name == region.layer and region.number < layer.nshapes:
                self._viewer.layers.selection.active = layer
                layer.mode = "select"
                layer.selected_data = {region.number}

    def _start_drawing(self) -> None:
        target = self._live.target
        if target is None:
            return
        layer = next((layer for layer in reversed(self._watched) if layer.visible), None)
        if layer is None:
            # With no more axes than it needs, a region holds for every plane.
            first = min(target.request.view.extents)
            layer = self._viewer.add_shapes(
                name="regions",
                ndim=len(target.placement.point) - first,
                scale=target.placement.steps[first:],
                units=target.placement.units[first:],
                face_color="transparent",
                edge_color=readable_text_colour(target.source.layer),
                edge_width=max(target.request.view.shape) * max(target.request.view.factors) / 300,
            )
        self._viewer.layers.selection.active = layer
        layer.mode = "add_rectangle"

    def _export(self) -> None:
        source, scored = self._live.source, self._scored
        if source and scored:
            rows = list(region_rows(source.layer.name, scored, self.regions))
            labels = list(scored.result.distortions)
            if outcome := save_scores(self, f"{source.layer.name}-regions", rows, labels):
                self.status.setText(outcome)


def _cells(region: Region) -> list[str]:
    if region.mean is None:
        return [region.name, "\N{EN DASH}", "outside the view"]
    if region.mean.score is None:
        return [region.name, "\N{EN DASH}", "not judged"]
    return [region.name, f"{region.mean.score:.1f}", diagnosis(region.mean.distortions)]
