"""Asking where to save a table, and saving it."""

import re
from collections.abc import Sequence
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from napari_iqa.scoring.export import Row, write_csv


def save_table(parent: QWidget, name: str, rows: Sequence[Row], labels: Sequence[str]) -> str:
    """Gives what to tell the user, which is nothing if they thought better of it."""
    suggestion = re.sub(r"[^\w.-]+", "-", name).strip(".-") + ".csv"
    chosen, _ = QFileDialog.getSaveFileName(parent, "Export CSV", suggestion, "CSV (*.csv)")
    if not chosen:
        return ""
    path = Path(chosen)
    try:
        write_csv(path, rows, labels)
    except OSError as error:
        return f"Cannot write {path.name}: {error.strerror or error}."
    return f"Saved {path.name}."
