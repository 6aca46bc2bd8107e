"""How a file of results was made: the settings, and the state of each image when it was scored.

It is kept beside the results, in `.NAME.resume`, so that the records hold nothing but verdicts.
The first line is a JSON object; each later one is `[path, bytes, nanoseconds]`.
"""

import contextlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from iqa_core.base.errors import IqaError
from iqa_core.base.files import replacing

Stamp = tuple[int, int]
"""A file's size and the time of its last change, by which rsync too tells that it is the same."""

_FORMAT = 1
_LONGEST_NAME_BYTES = 255


@dataclass
class RunLog:
    """A folder that takes no log does not stop a run: its results resume as those without one."""

    results: Path
    settings: dict[str, Any]
    """By flag, those that are not at their defaults."""
    inputs: str
    """A digest of the command's paths."""
    adopted_at: int | None = None
    """When the results last changed, if they were first found without a log."""
    stamps: dict[str, Stamp] = field(default_factory=dict)

    @classmethod
    def read(cls, results: Path) -> Self | None:
        """None if `results` has no log that can be used."""
        try:
            with _place(results).open("rb") as file:
                header = json.loads(file.readline())
                if header["format"] > _FORMAT:
                    raise IqaError(f"{results}: cannot resume, as a later release wrote it")
                log = cls(results, dict(header["settings"]), header["inputs"], header["adopted_at"])
                for line in file:
                    with contextlib.suppress(ValueError):  # cut short by a kill
                        path, size, time = json.loads(line)
                        log.stamps[path] = size, time
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return log

    def save(self) -> None:
        header = {name: getattr(self, name) for name in ("settings", "inputs", "adopted_at")}
        with (
            contextlib.suppress(OSError),
            replacing(_place(self.results)) as partial,
            partial.open("w") as file,
        ):
            file.write(json.dumps({"format": _FORMAT} | header) + "\n")
            file.writelines(_line(path, stamp) for path, stamp in self.stamps.items())

    def note(self, path: str, stamp: Stamp | None) -> None:
        if stamp and stamp != self.stamps.get(path):
            with contextlib.suppress(OSError), _place(self.results).open("a") as file:
                file.write(_line(path, stamp))


def stamp_of(path: str) -> Stamp | None:
    """None for what is not there. An image that is a folder has its files' sum and latest time."""
    try:
        found = [os.stat(path)]
        if os.path.isdir(path):
            inside = (os.path.join(at, name) for at, _, names in os.walk(path) for name in names)
            found = list(map(os.stat, inside)) or found
    except (OSError, ValueError):
        return None
    return sum(file.st_size for file in found), max(file.st_mtime_ns for file in found)


def _place(results: Path) -> Path:
    results = results.resolve()
    name = os.fsencode(results.name)[: _LONGEST_NAME_BYTES - len("..resume")]
    return results.with_name(f".{os.fsdecode(name)}.resume")


def _line(path: str, stamp: Stamp) -> str:
    return json.dumps([path, *stamp]) + "\n"
