"""What is read from an image to compare it with a similar one: its pixels and its provenance."""

import dataclasses
import hashlib
import io
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO

from iqa_core.base.errors import ImageError
from iqa_core.measures.similarity.comparison import View
from iqa_core.measures.similarity.generations import Sample
from iqa_core.reading import Capture, Picture, Plane, ReadOptions, open_planes, read_capture
from iqa_core.reading.color.srgb import upright
from iqa_core.reading.folders import is_in_bin_or_cache
from iqa_core.reading.frames import as_image_errors
from iqa_core.reading.series import Series

_INVERSE_ORIENTATION = {6: 8, 8: 6}


class Provenance(IntEnum):
    """How close a file is to the sensor."""

    UNKNOWN = 0
    EXPORT = 1
    CAMERA = 2
    RAW = 3


@dataclass(frozen=True)
class Evidence:
    view: View
    is_graphic: bool
    sample: Sample
    size: tuple[int, int]
    orientation: int
    capture: Capture
    provenance: Provenance
    path: str | None
    format: str
    file_size: int
    digest: bytes
    """Of the file, or of the pixels if there is none."""
    is_damaged: bool
    is_discarded: bool
    """It lies in a recycle bin or a cache."""


def evidence_of(plane: Plane, picture: Picture, data: bytes | None, path: str | None) -> Evidence:
    """Gather the evidence from a plane, its decoded `picture` and its file's `data`, if any."""
    frames, view = plane.series.frames, View.of(picture.pixels)
    capture = read_capture(path or data or b"")
    provenance = Provenance.UNKNOWN
    if frames.is_camera_raw:
        provenance = Provenance.RAW
    elif capture.is_from_camera:
        provenance = Provenance.EXPORT if capture.is_edited else Provenance.CAMERA
    stored = upright(
        picture.pixels, _INVERSE_ORIENTATION.get(frames.orientation, frames.orientation)
    )
    return Evidence(
        view=view,
        is_graphic=view.is_graphic,
        sample=Sample.of(stored, None if frames.is_camera_raw else data),
        size=plane.size,
        orientation=frames.orientation,
        capture=capture,
        provenance=provenance,
        path=path,
        format=plane.series.kind,
        file_size=len(data or b""),
        digest=hashlib.sha256(data or picture.pixels.tobytes()).digest(),
        is_damaged="truncated" in picture.warnings,
        is_discarded=path is not None and is_in_bin_or_cache(path),
    )


def open_file(path: str, options: ReadOptions, develop: bool = False) -> Plane:
    """Open a file's image again; with `develop`, a RAW file's sensor data. Raises `ImageError`."""
    if not develop:
        return next(open_planes(path, options))
    from iqa_core.reading.formats.photo.camera_raw import open_raw

    kind = "camera RAW file"
    with as_image_errors(kind), open(path, "rb") as file:
        return Plane(Series(open_raw(file, use_preview=False)[0], kind, options), {})


def read_evidence(path: str, options: ReadOptions, develop: bool = False) -> Evidence | None:
    """Read a file at full resolution for its evidence. Returns None if that fails."""
    try:
        plane = open_file(path, dataclasses.replace(options, resize=None), develop)
        return evidence_of(plane, plane.read(), plane.file_bytes or Path(path).read_bytes(), path)
    except (ImageError, OSError):
        return None


class Spool:
    """Keeps the evidence of images that have no file in a temporary one. Threads may share it."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def add(self, evidence: Evidence) -> Callable[[], Evidence]:
        """Store `evidence`, and return the function that loads it."""
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with this object
                weakref.finalize(self, self._file.close)
            file, start = self._file, self._file.seek(0, io.SEEK_END)
            pickle.dump(evidence, file)

        def load() -> Evidence:
            with self._lock:
                file.seek(start)
                loaded: Evidence = pickle.load(file)
            return loaded

        return load
