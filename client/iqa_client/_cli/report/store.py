"""The page's pictures, kept on disk until their order is known."""

import json
import os
import tempfile
import threading
from pathlib import Path
from typing import Any, Self

Span = tuple[int, int]
"""An offset and a length in the store."""


class PictureStore:
    """A temporary file beside the page. Threads may share it."""

    def __init__(self, out: Path) -> None:
        folder = None if out.exists() and not out.is_file() else out.resolve().parent
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        self.has_maps = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, pictures: dict[str, Any]) -> Span:
        with self._lock:
            self.has_maps |= "map" in pictures
            return self._file.seek(0, os.SEEK_END), self._file.write(json.dumps(pictures).encode())

    def get(self, span: Span | None) -> dict[str, Any]:
        if span is None:
            return {}
        with self._lock:
            self._file.seek(span[0])
            return dict(json.loads(self._file.read(span[1])))
