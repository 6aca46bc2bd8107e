"""A person's verdicts, stored across restarts. docs/napari.md describes the format."""

import contextlib
import datetime
import hashlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypeAlias

from iqa_client import IqaError
from iqa_core.base.text import printable
from iqa_core.measures.plates.fields import Slice
from iqa_core.reading import describe_index

Status: TypeAlias = Literal["pass", "fail"]

FORMAT = 1
_SCHEMA = """CREATE TABLE IF NOT EXISTS decisions (
    plane TEXT, pixels TEXT, status TEXT CHECK (status IN ('pass', 'fail')), time TEXT,
    PRIMARY KEY (plane, pixels))"""


def plane_name(plane: Slice) -> str:
    """Return the plane's file name and index. With no folder in it, a plate may be moved."""
    name = os.path.basename(os.path.normpath(plane.path)) if plane.path else ""
    return printable(f"{name} {describe_index(plane.index)}".strip())


def pixel_digest(plane: Slice) -> str:
    """Return a hash of its values, as imagers give every plate the same file names."""
    return hashlib.sha256(plane.open().raw().values.tobytes()).hexdigest()


class DecisionStore:
    """An SQLite file, which several windows may share. Its methods raise `IqaError`."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def load(self) -> dict[str, dict[str, Status]]:
        """Return every decision, by `plane_name` and then by `pixel_digest`."""
        decisions: dict[str, dict[str, Status]] = {}
        if self.path.exists():
            with self._connect() as database:
                rows = database.execute("SELECT plane, pixels, status FROM decisions")
                for plane, pixels, status in rows:
                    decisions.setdefault(plane, {})[pixels] = status
        return decisions

    def save(self, plane: Slice, status: Status | None) -> None:
        """Store the decision on the field that was judged at `plane`; None withdraws it."""
        key = plane_name(plane), pixel_digest(plane)
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        with self._connect() as database:
            database.execute("DELETE FROM decisions WHERE plane = ? AND pixels = ?", key)
            if status:
                database.execute("INSERT INTO decisions VALUES (?, ?, ?, ?)", (*key, status, now))

    @contextlib.contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.closing(sqlite3.connect(self.path)) as database, database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise IqaError(f"{self.path} has format {version}; upgrade iqa-toolkit")
                if version == 0:
                    database.execute(_SCHEMA)
                    database.execute(f"PRAGMA user_version = {FORMAT}")
                yield database
        except (OSError, sqlite3.Error) as error:
            raise IqaError(f"decisions cannot be kept in {self.path}: {error}") from error
