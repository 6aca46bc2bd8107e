"""How a file of results was made: its settings, its files' stamps, and which shards are finished.

The log is beside the results, in `.NAME.resume`. Its first line is a JSON object. Each later one
is `[path, bytes, nanoseconds]`; since format 2 a finished shard's also has its number of records.
"""

import contextlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from iqa_client._fingerprint import Stamp
from iqa_core.base.errors import IqaError
from iqa_core.base.files import hidden_sibling, replacing

_FORMAT = 2


@dataclass
class RunLog:
    """A log that cannot be written does not stop a run, whose results resume as if it had none."""

    results: Path
    settings: dict[str, Any]
    """By flag, those that are not at their defaults."""
    inputs: str = ""
    """A digest of the command's paths."""
    adopted_at: int | None = None
    """When the results last changed, if they were first found without a log."""
    stamps: dict[str, Stamp] = field(default_factory=dict)
    """By path, as records spell it. They stand in where a record has no fingerprint."""
    finished: dict[str, int] = field(default_factory=dict)
    """The number of records of each shard that was read to its end."""

    @classmethod
    def read(cls, results: Path) -> Self | None:
        """Return the log of `results`, or None if there is no usable one."""
        try:
            with log_path(results).open("rb") as file:
                header = json.loads(file.readline())
                if header["format"] > _FORMAT:
                    raise IqaError(f"{results}: a later release wrote it")
                log = cls(results, dict(header["settings"]), header["inputs"], header["adopted_at"])
                for line in file:
                    with contextlib.suppress(ValueError):  # cut short by a kill
                        path, size, time, *count = json.loads(line)
                        log.stamps[path] = size, time
                        log.finished |= {path: count[0]} if count else {}
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return log

    def save(self) -> None:
        header = {name: getattr(self, name) for name in ("settings", "inputs", "adopted_at")}
        with (
            contextlib.suppress(OSError),
            replacing(log_path(self.results)) as partial,
            partial.open("w") as file,
        ):
            file.write(json.dumps({"format": _FORMAT} | header) + "\n")
            file.writelines(
                _line(p, stamp, self.finished.get(p)) for p, stamp in self.stamps.items()
            )

    def append(self, path: str, stamp: Stamp | None, count: int | None = None) -> None:
        """Log a file's stamp and, for a finished shard, its `count` of records."""
        if stamp and (stamp, count) != (self.stamps.get(path), self.finished.get(path)):
            with contextlib.suppress(OSError), log_path(self.results).open("a") as file:
                file.write(_line(path, stamp, count))


def log_path(results: Path) -> Path:
    return hidden_sibling(results.resolve(), "resume")


def _line(path: str, stamp: Stamp, count: int | None) -> str:
    return json.dumps([path, *stamp, *([] if count is None else [count])]) + "\n"
