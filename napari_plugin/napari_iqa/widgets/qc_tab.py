"""Reviewing a plate: its verdicts, stepping through the failed fields, and overruling them."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (  # type: ignore[attr-defined]  # Qt 6 moved QShortcut; qtpy has both
    QFileDialog,
    QInputDialog,
    QMenu,
    QProgressBar,
    QPushButton,
    QShortcut,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from iqa_client import IqaError
from iqa_core.measures.plates.names import compile_pattern
from napari_iqa.reader import reopen
from napari_iqa.scoring.decisions import Status
from napari_iqa.scoring.plates import Well
from napari_iqa.scoring.review import Review
from napari_iqa.scoring.wording import sentence
from napari_iqa.state.checks import Checks
from napari_iqa.state.live import Live
from napari_iqa.state.settings import Settings
from napari_iqa.widgets.controls import Table, Text, plain_tooltip, row
from napari_iqa.widgets.plate import StatusPlate
from napari_iqa.widgets.saving import save_as
from napari_iqa.widgets.verdict import Verdict, field_name

_PROGRESS_MS = 200
_MAX_NOTES = 3

_MIN_BUTTON_WIDTH = 50  # five of Qt's own would not fit a laptop's dock


class QcTab(QWidget):
    """Its keys work anywhere in the window, while it is open and an image layer is selected."""

    def __init__(self, viewer: Any, live: Live) -> None:
        super().__init__()
        self._viewer, self._live = viewer, live
        self.checks = Checks(live)
        self._listed: object = None
        self._items: dict[int, QTreeWidgetItem] = {}
        self._wells: dict[Well, list[list[int]]] = {}
        self._current: int | None = None
        self._last_in_view: int | None = None
        self._shortcuts: list[Any] = []

        self.verdict = Verdict(viewer, live, self.checks)
        step, decide = self._step, self._decide
        self.back_button = self._button("Back", "B", "Previous failed field", lambda: step(-1))
        self.next_button = self._button("Next", "N", "Next failed field", lambda: step(1))
        self.pass_button = self._button("Pass", "P", "Keep this field", lambda: decide("pass"))
        self.fail_button = self._button("Fail", "F", "Reject this field", lambda: decide("fail"))
        self.undo_button = self._button("Undo", "U", "Withdraw your decision", lambda: decide(None))
        self.progress = QProgressBar()
        self.progress.setFormat("%v of %m")
        self.plate = StatusPlate()
        self.summary, self.notes, self.status = Text(), Text(), Text()
        self.table = Table(["Field", "Verdict"], (150,))
        self.table.setAccessibleName("Failed fields")
        self.run_button = QPushButton()
        self.options_button = QPushButton("Options")
        self.export_button = QPushButton("Export CSV…")
        self.stack_slot = QVBoxLayout()
        """Where the panel puts the focus curves, if there is no plate."""
        self._timer = QTimer(self)
        self._lay_out()

        self.run_button.clicked.connect(self._start_or_cancel)
        self.export_button.clicked.connect(self._export)
        self.table.currentItemChanged.connect(self._on_row_chosen)
        self.table.itemClicked.connect(self._on_row_chosen)
        self.plate.picked.connect(self._on_well_picked)
        self._timer.timeout.connect(self._show_progress)

    @property
    def has_plate(self) -> bool:
        return len(self._wells) > 1

    def detach(self) -> None:
        self.checks.close()
        self.verdict.detach()
        self._listed = None

    def display(self, is_open: bool) -> None:
        checks = self.checks
        checks.follow(is_open)
        self.verdict.display(is_open)
        review, found = checks.review, checks.in_view()
        number = found[0] if found else None
        if number != self._last_in_view:
            self._current = self._last_in_view = number
        self._list(
            review, review.run[number].key["plate"] if review and number is not None else None
        )
        self.table.blockSignals(True)
        self.table.setCurrentItem(self._items.get(-1 if self._current is None else self._current))
        self.table.blockSignals(False)
        self.plate.choose(
            next((w for w, f in self._wells.items() if any(number in n for n in f)), None)
        )

        # An unreadable field can be chosen in the list while another is still on the canvas.
        can_decide = bool(review and number is not None and review.run[number].status)
        can_decide &= number == self._current
        for button in (self.back_button, self.next_button):
            button.setEnabled(bool(self._items))
        for button in (self.pass_button, self.fail_button):
            button.setEnabled(can_decide)
        self.undo_button.setEnabled(bool(review and can_decide and number in review.decisions))
        active = self._viewer.layers.selection.active
        for shortcut in self._shortcuts:  # Labels and Shapes layers have their own use for them
            shortcut.setEnabled(is_open and (active is None or active in self._live.images()))
        self.export_button.setEnabled(review is not None)
        if self._save_limits_action:
            self._save_limits_action.setEnabled(review is not None)
        self.run_button.setEnabled(checks.can_start)
        self.run_button.setText("Cancel" if checks.progress else "Check")
        self._show_progress()

    def _button(self, text: str, key: str, tip: str, action: Callable[[], None]) -> QPushButton:
        button = QPushButton(text)
        button.setToolTip(f"{tip} ({key})")
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.clicked.connect(lambda: action())
        shortcut = QShortcut(QKeySequence(key), self)
        shortcut.setAutoRepeat(key in "BN")
        shortcut.activated.connect(button.click)
        self._shortcuts.append(shortcut)
        return button

    def _lay_out(self) -> None:
        menu = QMenu(self.options_button)
        menu.addAction("Use saved limits…", self._choose_limits)
        menu.addAction("Use this plate's own limits", lambda: self._use_limits(""))
        self._save_limits_action = menu.addAction("Save the limits…", self._save_limits)
        menu.addAction("Pattern for file names…", self._choose_pattern)
        self.options_button.setMenu(menu)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 2)
        layout.setSpacing(4)
        layout.addWidget(self.verdict)
        steps = self.back_button, self.next_button
        buttons = *steps, self.pass_button, self.fail_button, self.undo_button
        for button in buttons:
            button.setMinimumWidth(_MIN_BUTTON_WIDTH)
        layout.addLayout(row(*buttons))
        for widget in (self.progress, self.plate, self.summary):
            layout.addWidget(widget)
        layout.addWidget(self.table, 2)
        layout.addLayout(self.stack_slot, 2)
        layout.addWidget(self.notes)
        layout.addStretch()
        layout.addWidget(self.status)
        layout.addLayout(row(self.run_button, self.options_button, self.export_button))
        for part in (self.plate, self.table, self.status):
            part.hide()

    def _show_progress(self) -> None:
        progress = self.checks.progress
        self.progress.setVisible(progress is not None)
        if progress:
            self.progress.setRange(0, progress[1])
            self.progress.setValue(progress[0])
            self._timer.start(_PROGRESS_MS)
        else:
            self._timer.stop()

    def _list(self, review: Review | None, plate: str | None) -> None:
        """Fill the map, the summary and the list, if the review or a decision has changed."""
        listed = review, review and dict(review.decisions), plate or ""
        if listed == self._listed:
            return
        self._listed = listed
        self._wells = review.wells(plate or "") if review else {}
        self._items = {n: _item(review, n) for n in review.flagged} if review else {}
        self.table.blockSignals(True)
        self.table.clear()
        self.table.addTopLevelItems(list(self._items.values()))
        self.table.blockSignals(False)
        self.table.setVisible(bool(review and len(review.run) > 1 and self._items))
        self.plate.setVisible(self.has_plate)
        notes = [*filter(None, [review.problem]), *review.run.notes] if review else []
        if review and self.checks.limits:
            notes.insert(0, f"Limits from {os.path.basename(self.checks.limits)}.")
        self.notes.setText("\n".join(list(dict.fromkeys(map(_headline, notes)))[:_MAX_NOTES]))
        self.notes.setToolTip(plain_tooltip(" ".join(notes)))
        self.summary.setText(_summary(review) if review and len(review.run) > 1 else "")
        self.summary.setVisible(bool(self.summary.text()))
        if review:
            worst = functools.partial(_worst_status, review)
            self.plate.show_fields({well: [*map(worst, f)] for well, f in self._wells.items()})

    def _tell(self, message: str) -> None:
        self.status.setText(sentence(message))
        self.status.setVisible(bool(message))

    def _go_to(self, number: int) -> None:
        review, is_shown = self.checks.review, self.checks.go_to(number)
        self._current = number
        if review:
            record = review.run[number]
            self._tell("" if is_shown else f"{field_name(record)}: {record.error or 'not open'}")
        self._live.update_now()  # a key that follows at once must act on this field

    def _step(self, direction: int) -> None:
        numbers, current = list(self._items)[::direction], self._current
        ahead = (n for n in numbers if current is None or (n - current) * direction > 0)
        self._go_to(next(ahead, numbers[0]))

    def _decide(self, status: Status | None) -> None:
        self._live.update_now()
        if (review := self.checks.review) and (found := self.checks.in_view()):
            try:
                review.decide(found[0], status)
                self._tell("")
            except IqaError as error:
                self._tell(str(error))
            self._live.update_now()

    def _on_row_chosen(self, item: QTreeWidgetItem | None, *_: object) -> None:
        if item is not None:
            self._go_to(item.data(0, Qt.ItemDataRole.UserRole))

    def _on_well_picked(self, well: Well) -> None:
        numbers = [number for field in self._wells[well] for number in field]
        self._go_to(next((number for number in numbers if number in self._items), numbers[0]))

    def _start_or_cancel(self) -> None:
        if self.checks.progress:
            self.checks.cancel("Cancelled. Press Check to start again.")
        else:
            self.checks.start()
        self._live.invalidate()

    def _choose_limits(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Limits of a good plate", "", "JSON (*.json)")
        if path:
            self._use_limits(path)

    def _use_limits(self, path: str) -> None:
        self.checks.use_limits(path)
        self._live.invalidate()

    def _save_limits(self) -> None:
        if review := self.checks.review:
            self._tell(save_as(self, f"{review.name}-limits", "json", review.run.limits.save))

    def _choose_pattern(self) -> None:
        settings = Settings.load()
        prompt = "A regular expression with groups named well, field, channel, plane or time"
        pattern, is_accepted = QInputDialog.getText(
            self, "File names", prompt, text=settings.pattern
        )
        if is_accepted:
            try:
                compile_pattern(pattern or None)
                dataclasses.replace(settings, pattern=pattern).save()
                self._tell(self._apply_pattern(pattern))
            except (IqaError, ValueError) as error:
                self._tell(str(error))

    def _apply_pattern(self, pattern: str) -> str:
        """Open the selected layer's files again, and return what to tell the user."""
        origin = self._live.source.origin if self._live.source else None
        if not (origin and origin.array_name):
            return "The pattern applies to folders that you open from now on."
        layers = [
            source.layer
            for source in map(self._live.source_of, self._live.images())
            if (own := source.origin) and own.array_name and own.paths == origin.paths
        ]
        origins = (self._live.source_of(layer).origin for layer in reopen(self._viewer, layers))
        if pattern and not any(each and each.pattern for each in origins):
            return "The pattern is not used: it does not tell these files apart."
        return ""

    def _export(self) -> None:
        if review := self.checks.review:
            self._tell(save_as(self, f"{review.name}-decisions", "csv", review.export))


def _item(review: Review, number: int) -> QTreeWidgetItem:
    record = review.run[number]
    causes = record.error or ", ".join(each.label.replace("_", " ") for each in record.findings)
    if decision := review.decisions.get(number):
        causes = f"you: {decision}" + (f" ({causes})" if causes else "")
    item = QTreeWidgetItem([field_name(record), causes])
    item.setData(0, Qt.ItemDataRole.UserRole, number)
    for column in range(2):
        item.setToolTip(column, plain_tooltip(item.text(column)))
    return item


def _worst_status(review: Review, numbers: list[int]) -> Status | None:
    statuses = {review.status(number) for number in numbers}
    return "fail" if "fail" in statuses else None if None in statuses else "pass"


def _summary(review: Review) -> str:
    statuses = [review.status(number) for number in range(len(review.run))]
    counts = {"unreadable": statuses.count(None), "decided by you": len(review.decisions)}
    extras = "".join(f", {count:,} {words}" for words, count in counts.items() if count)
    return f"{statuses.count('fail'):,} of {len(statuses):,} images fail{extras}."


def _headline(note: str) -> str:
    """Return a note's first sentence without its channel, as most channels share their notes."""
    note = note.partition(": ")[2] if note.startswith("Channel ") else note
    return sentence(note.partition(". ")[0].rstrip(".")) + "."
