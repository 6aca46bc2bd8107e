"""Asking where to save a file, and saving it."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from iqa_client import IqaError
from napari_iqa.scoring.export import Row, write_scores


def save_as(parent: QWidget, name: str, suffix: str, write: Callable[[Path], None]) -> str:
    """Ask for a path, `write` to it, and return what to tell the user: nothing if they cancel."""
    suggestion = re.sub(r"[^\w.-]+", "-", name).strip(".-") + f".{suffix}"
    kinds = f"{suffix.upper()} (*.{suffix})"
    chosen, _ = QFileDialog.getSaveFileName(parent, "Export", suggestion, kinds)
    if not chosen:
        return ""
    path = Path(chosen)
    try:
        write(path)
    except IqaError as error:
        return f"Cannot write {path.name}: {str(error).removeprefix(f'{path}: ')}."
    except OSError as error:
        return f"Cannot write {path.name}: {error.strerror or error}."
    return f"Saved {path.name}."


def save_scores(parent: QWidget, name: str, rows: Sequence[Row], labels: Sequence[str]) -> str:
    """As `save_as`, for rows of scores from a model with these `labels`."""
    return save_as(parent, name, "csv", functools.partial(write_scores, rows=rows, labels=labels))
