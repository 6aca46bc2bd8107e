"""Whether a file is the one, whole and unchanged, that some saved records were made from."""

import contextlib
import os
import threading
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from iqa_client._cli.output.selection import rank
from iqa_client._cli.run_log import RunLog
from iqa_client._datasets import Input, ShardOptions, is_url
from iqa_client._fingerprint import fields_of, matches, stamp_of
from iqa_client._jobs import Job, find_jobs
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_core.base.errors import ImageError, ModelError
from iqa_core.base.text import print_note
from iqa_core.reading import ReadOptions
from iqa_core.reading.folders import is_image_folder, looks_like_image

_SCORE_TOLERANCE = 0.5  # between processors, and between a GPU and a CPU

_Index = frozenset[tuple[str, int]]


class Problem(Enum):
    """Why records do not apply to a file. Each value completes a sentence about it."""

    GONE = "not found from here, or from the results' folder"
    CHANGED = "not the file that was scored; score it again"
    INCOMPLETE = "a stack of which the results lack some planes"
    IN_ARCHIVE = "an archive or a table, whose rows are not files"


class _Plane(NamedTuple):
    size: tuple[int | None, int | None]
    rank: float
    model: str


@dataclass(slots=True)
class SavedFile:
    """What the records in one file of results say about one state of one image file."""

    results: str
    path: str
    fingerprint: str | None
    count: int = 0
    has_rows: bool = False
    planes: dict[_Index, _Plane | None] = field(default_factory=dict)
    """None for an error."""

    def add(self, result: Result) -> None:
        self.count += 1
        # `score_many` gives a key to plain files too.
        if self.has_rows or (result.key is not None and not _names_image(self.path)):
            self.has_rows = True
            return
        plane = _Plane((result.width, result.height), rank(result), result.model)
        self.planes[frozenset(result.index.items())] = None if result.error else plane

    @property
    def candidates(self) -> list[str]:
        """The files that the path names from the current folder, and from that of the results."""
        if not self.path:  # it was passed in memory
            return []
        paths = self.path, os.path.join(os.path.dirname(self.results), self.path)
        unique = {os.path.realpath(path): path for path in reversed(paths) if os.path.exists(path)}
        return [path for path in dict.fromkeys(paths) if path in unique.values()]


class Located(NamedTuple):
    path: str
    """Usable from the current folder, unless the file is gone or has changed."""
    problem: Problem | None


class FileChecker(contextlib.ExitStack):
    """Checks files against their records. Threads may share one; close it to free its models.

    A fingerprint decides. Records from before there were any are confirmed by the stamp in their
    run's log or, failing that, by scoring the file again with their model.
    """

    def __init__(self, results: list[str]) -> None:
        super().__init__()
        self._logs = {file: RunLog.read(Path(file)) for file in results}
        self._scorers: dict[str, Scorer | None] = {}
        self._lock = threading.Lock()

    def check(self, file: SavedFile) -> Located:
        """Find the file, and say why the records may not be applied to it."""
        if not file.has_rows and not any(file.planes.values()):  # errors condemn nothing
            return Located(file.path, None)
        found = locate(file)
        if not file.fingerprint and not found.problem:
            confirmed = next((p for p in file.candidates if self._is_confirmed(file, p)), None)
            found = Located(confirmed, None) if confirmed else Located(file.path, Problem.CHANGED)
        if file.has_rows and (not found.problem or is_url(file.path)):
            return Located(found.path, Problem.IN_ARCHIVE)
        if not found.problem and not self._is_complete(file, found.path):
            return Located(found.path, Problem.INCOMPLETE)
        return found

    def _is_complete(self, file: SavedFile, path: str) -> bool:
        """Whether there is a record of each plane, or of each that a finished `--best` chose."""
        if file.fingerprint and "planes" not in fields_of(file.fingerprint):
            return True
        log = None if file.results.endswith(".partial") else self._logs[file.results]
        settings = log.settings if log else {}
        options = ReadOptions(axes=settings.get("--axes"))
        jobs = [
            (job.index, isinstance(job.plane, ImageError)) for job in find_jobs(path, path, options)
        ]
        if all(is_error for _, is_error in jobs):
            return False
        if settings.get("--best"):
            return len(file.planes) in (1, len(jobs))
        over = settings.get("--best-over")
        series = {frozenset(item for item in index.items() if item[0] != over) for index, _ in jobs}
        return len(file.planes) in (len(series), len(jobs))

    def _is_confirmed(self, file: SavedFile, path: str) -> bool:
        log, stamp = self._logs[file.results], stamp_of(path)
        logged = log.stamps.get(file.path) if log else None
        if file.has_rows or (stamp and stamp == logged):
            return True
        if not stamp or (logged and logged[0] != stamp[0]):
            return False
        unconfirmed = {index: plane for index, plane in file.planes.items() if plane}
        for job in find_jobs(path, path, ReadOptions()):
            if (plane := unconfirmed.pop(frozenset(job.index.items()), None)) is None:
                continue
            if not self._agrees(file, job, plane, mtime=stamp[1]):
                return False
        return not unconfirmed

    def _agrees(self, file: SavedFile, job: Job, plane: _Plane, mtime: int) -> bool:
        if isinstance(job.plane, ImageError) or plane.size not in (job.plane.size, (None, None)):
            return False
        if scorer := self._scorer(plane.model):
            fresh = scorer.score(job, Outputs(), alone=False)
            return not fresh.error and abs(rank(fresh) - plane.rank) <= _SCORE_TOLERANCE
        # Without the model, all that is left is that the file is older and has no namesake.
        return len(file.candidates) == 1 and mtime <= os.stat(file.results).st_mtime_ns

    def _scorer(self, model: str) -> Scorer | None:
        with self._lock:
            if model not in self._scorers:
                self._scorers[model] = None
                with contextlib.suppress(ModelError):
                    if "@" in model and not os.path.exists(model):  # only a shipped one
                        self._scorers[model] = self.enter_context(Scorer(model=model))
                        print_note(
                            f"some results of {model} have no fingerprint, so their images are "
                            "scored again to confirm them"
                        )
            return self._scorers[model]


def locate(file: SavedFile, stores: ShardOptions | None = None) -> Located:
    """Find the file by its fingerprint, if it has one. A URL is asked only given `stores`."""
    if stores and file.fingerprint and is_url(file.path):
        if not (stamp := Input(file.path, stores).stamp()):
            return Located(file.path, Problem.GONE)
        is_same = matches(file.fingerprint, file.path, stamp)
        return Located(file.path, None if is_same else Problem.CHANGED)
    if not (candidates := file.candidates):
        return Located(file.path, Problem.GONE)
    if not file.fingerprint:
        return Located(file.path, None)
    path = next((path for path in candidates if matches(file.fingerprint, path)), None)
    return Located(path, None) if path else Located(file.path, Problem.CHANGED)


def _names_image(path: str) -> bool:
    return looks_like_image(path) or is_image_folder(path)
