"""Every layer and well in one table, and a plate as a heat map."""

import functools
import math
import statistics
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton, QTreeWidgetItem, QVBoxLayout, QWidget

from iqa_core.presentation.wording import describe_faults
from napari_iqa.layers.source import Source
from napari_iqa.scoring.export import entry_rows
from napari_iqa.scoring.plates import Well
from napari_iqa.scoring.table import Entry, score_entries
from napari_iqa.scoring.wording import number, sentence
from napari_iqa.state.connection import Connection
from napari_iqa.state.entries import list_entries
from napari_iqa.state.live import Live
from napari_iqa.state.worker import Worker
from napari_iqa.widgets.controls import Choice, Table, Text, plain_tooltip, row
from napari_iqa.widgets.plate import Plate
from napari_iqa.widgets.saving import save_scores

_NUMBERS = {
    "score": ("Score", ".1f"),
    "best": ("Plane", ".3g"),
    "focus": ("Focus", ".3g"),
    "noise": ("Noise", ".3g"),
    "clipped_high": ("Saturated", ".2%"),
}
_WIDTHS = (110, 58, 58, 66, 58, 80, 220)


class _Row(QTreeWidgetItem):
    def __init__(self, place: int) -> None:
        super().__init__()
        self.place = place
        self._keys: list[Any] = []

    def fill(self, entry: Entry) -> None:
        numbers = [entry.numbers.get(key) for key in _NUMBERS]
        texts = map(number, numbers, (form for _, form in _NUMBERS.values()))
        # Names sort as they were listed, which puts well A2 before A10.
        self._keys = [self.place, *(-math.inf if n is None else n for n in numbers), _notes(entry)]
        for column, text in enumerate([_name(entry), *texts, _notes(entry)]):
            self.setText(column, text)
        self.setToolTip(0, plain_tooltip(_name(entry)))

    def __lt__(self, other: QTreeWidgetItem) -> bool:
        table = self.treeWidget()
        assert table is not None
        assert isinstance(other, _Row)
        return bool(self._keys[table.sortColumn()] < other._keys[table.sortColumn()])


class TableTab(QWidget):
    """The table stays as it was scored, and says so once a layer or the model has changed."""

    def __init__(self, viewer: Any, live: Live, connection: Connection) -> None:
        super().__init__()
        self._viewer, self._live, self._connection = viewer, live, connection
        self.entries: list[Entry] = []
        self._rows: list[_Row] = []
        self._sources: dict[str, Source] = {}
        self._labels: tuple[str, ...] = ()
        self._done, self._is_running = 0, False
        self._problem: str | None = None
        self._chosen: Well | None = None
        self._worker = Worker()

        self.run_button = QPushButton()
        self.run_button.setToolTip("Score every layer, well and channel, each at its best plane.")
        self.export_button = QPushButton("Export CSV…")
        self.plates, self.measures = Choice("Plate or channel"), Choice("What the wells show")
        self.measures.set_options([(title, key) for key, (title, _) in _NUMBERS.items()], "score")
        self.plate = Plate()
        self.table = Table(["Image", *(title for title, _ in _NUMBERS.values()), "Faults"], _WIDTHS)
        self.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.table.setSortingEnabled(True)
        self.status = Text()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 2)
        layout.addLayout(row(self.run_button, self.export_button))
        layout.addLayout(row(self.plates, self.measures))
        layout.addWidget(self.plate, 1)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.status)

        self.run_button.clicked.connect(self._start_or_cancel)
        self.export_button.clicked.connect(self._export)
        self.plates.activated.connect(self._show_plate)
        self.measures.activated.connect(self._show_plate)
        self.plate.picked.connect(self._on_well_picked)
        self.table.itemClicked.connect(self._on_row_chosen)
        self.table.itemActivated.connect(self._on_row_chosen)
        self._show_plate()

    def detach(self) -> None:
        self._worker.cancel()
        self.entries, self._sources = [], {}

    def display(self) -> None:
        live, client = self._live, self._connection.client
        scorers = {entry.layer: entry.scorer for entry in self.entries}
        is_stale = any(live.scorer(self._sources[name]) is not s for name, s in scorers.items())
        if self._is_running and (is_stale or client is None):
            self._worker.cancel()
            self._is_running, self._problem = False, self._connection.problem
        self.run_button.setText("Cancel" if self._is_running else "Score all layers")
        self.run_button.setEnabled(self._is_running or bool(client and live.images()))
        self.export_button.setEnabled(bool(self._done) and not self._is_running)
        count = f"{self._done} of {len(self.entries)}"
        if self._is_running:
            words = f"Scored {count}…"
        elif self._done < len(self.entries):
            words = f"Stopped after {count}. {sentence(self._problem or '')}"
        elif is_stale:
            words = "A layer or the model has changed since."
        else:
            words = "Click to go there." if self.entries else "Each is scored at its best plane."
        self.status.setText(words.strip())

    def _start_or_cancel(self) -> None:
        client, model = self._connection.client, self._connection.model
        self._worker.cancel()
        self._is_running, self._problem = not self._is_running, None
        if self._is_running and client and model:
            self.entries, self._done, self._labels = list_entries(self._live), 0, model.labels
            self._sources = {x.name: self._live.source_of(x) for x in self._live.images()}
            self._rows = [_Row(place) for place in range(len(self.entries))]
            for item, entry in zip(self._rows, self.entries, strict=True):
                item.fill(entry)
            self.table.clear()
            self.table.addTopLevelItems(self._rows)
            # Names often differ only at their ends, unless they start with their well.
            has_wells = any(entry.well for entry in self.entries)
            elide = Qt.TextElideMode
            self.table.setTextElideMode(elide.ElideRight if has_wells else elide.ElideMiddle)
            plates = [*dict.fromkeys(entry.plate for entry in self.entries if entry.plate)]
            self.plates.set_options([(name, name) for name in plates], plates and plates[0])
            self._show_plate()
            work = functools.partial(score_entries, list(self.entries), client)
            self._worker.start(work, self._add, self._on_end)
        self.display()

    def _add(self, scored: tuple[int, Entry] | None) -> None:
        if scored:
            place, entry = scored
            self.entries[place], self._done = entry, place + 1
            self._rows[place].fill(entry)
            self._show_plate()
            self.display()

    def _on_end(self, problem: str | None) -> None:
        self._is_running, self._problem = False, problem
        self.display()

    def _show_plate(self) -> None:
        key, fields = self.measures.value(), dict[Well, list[float]]()
        for entry in self.entries:
            if entry.well and entry.plate == self.plates.value():
                value = entry.numbers.get(key)
                fields.setdefault(entry.well, []).extend([] if value is None else [value])
        means = {well: statistics.fmean(known) if known else None for well, known in fields.items()}
        self.plate.display(means, _NUMBERS[key][1], self._chosen)
        for widget in (self.plate, self.plates, self.measures):
            widget.setVisible(bool(means))

    def _on_well_picked(self, well: Well) -> None:
        key = well, self.plates.value()
        item = self._rows[[(entry.well, entry.plate) for entry in self.entries].index(key)]
        self.table.setCurrentItem(item)
        self._on_row_chosen(item)

    def _on_row_chosen(self, item: _Row) -> None:
        entry, images = self.entries[item.place], self._live.images()
        source = self._sources[entry.layer]
        if entry.request is None or source.layer not in images:
            self.status.setText(sentence(entry.error or "That layer is gone."))
            return
        self._chosen = entry.well
        if entry.plate:
            self.plates.setCurrentText(entry.plate)
        self._show_plate()
        source.reveal(images)
        view = entry.request.view
        if source.is_displayed_as(view):
            source.go_to(view)
            source.zoom_to(view)

    def _export(self) -> None:
        if outcome := save_scores(self, "quality", list(entry_rows(self.entries)), self._labels):
            self.status.setText(outcome)


def _name(entry: Entry) -> str:
    well = entry.well.name if entry.well else ""
    field = "" if entry.field is None else f"/{entry.field}"
    return " ".join(filter(None, [well + field, entry.layer, entry.channel]))


def _notes(entry: Entry) -> str:
    if entry.error or entry.scored is None:
        return entry.error or "not scored"
    warnings = (code.replace("_", " ") for code in entry.focus_warnings)
    return "; ".join([describe_faults(entry.scored.result), *warnings])
