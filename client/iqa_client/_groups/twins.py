"""Which files are one shot: a RAW and its JPEG, or one file under two names."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import PurePath

from iqa_core.pipeline.result import Record
from iqa_core.reading import RAW_SUFFIXES, read_capture
from iqa_core.reading.folders import is_archive

_CAMERA_SUFFIXES = (".jpg", ".jpeg", ".heic", ".heif", ".hif")
_CLOCK_SLACK_S = 2
_UP_TO_FRAME_NUMBER = re.compile(r".*\d{3}")


def taken_s(path: str | None) -> float:
    """Return when a file's photo was taken, in seconds by the camera's clock, or NaN."""
    time = read_capture(path).time if path else None
    return (time - datetime(2000, 1, 1)).total_seconds() if time else math.nan


def is_raw(record: Record) -> bool:
    return os.path.splitext(record.path or "")[1].lower() in RAW_SUFFIXES


def number_shots(records: Sequence[Record], times_s: Sequence[float]) -> list[int]:
    """Return, for each record, a number that it shares with its twins.

    A JPEG or HEIF is the twin of a RAW of its name: in one folder unless their capture times
    differ, and in two folders if they agree. Phones end the two names differently, so the part up
    to the frame number is enough, if only one RAW has that part, and it has no other twin.

    Args:
        records: One that is damaged, or has an error, has no twin.
        times_s: When each was taken, or NaN.
    """
    shots = list(range(len(records)))
    seen: dict[object, int] = {}
    paths: dict[int, PurePath] = {}
    for number, record in enumerate(records):
        if record.path and not record.error and not is_archive(record.path):
            shots[number] = seen.setdefault((_identity(record.path), *record.index.items()), number)
        is_whole = not (record.error or record.index or "truncated" in record.warnings)
        if record.path and is_whole and shots[number] == number:
            paths[number] = PurePath(os.path.abspath(record.path))
    raws: dict[str, list[int]] = defaultdict(list)
    for number, path in paths.items():
        if is_raw(records[number]):
            raws[_frame_name(path)].append(number)

    def is_twin(raw: int, number: int) -> bool:
        gap_s = abs(times_s[raw] - times_s[number])
        return (
            paths[raw].parent == paths[number].parent
            if math.isnan(gap_s)
            else gap_s <= _CLOCK_SLACK_S
        )

    rendered = [number for number in paths if paths[number].suffix.lower() in _CAMERA_SUFFIXES]
    for number in rendered:
        path = paths[number]
        namesakes = (
            r for r in raws[_frame_name(path)] if paths[r].stem.lower() == path.stem.lower()
        )
        nearest_first = sorted(namesakes, key=lambda raw: paths[raw].parent != path.parent)
        shots[number] = next((raw for raw in nearest_first if is_twin(raw, number)), number)
    paired = {shots[number] for number in rendered}
    for number in rendered:
        matches = [raw for raw in raws[_frame_name(paths[number])] if is_twin(raw, number)]
        if shots[number] == number and len(matches) == 1 and matches[0] not in paired:
            shots[number] = matches[0]
    return [shots[shot] for shot in shots]


def _identity(path: str) -> object:
    """Return what all names of one file share, even on a disk that ignores case."""
    with suppress(OSError, ValueError):
        if (status := os.stat(path)).st_ino:
            return status.st_dev, status.st_ino
    return os.path.abspath(path)


def _frame_name(path: PurePath) -> str:
    match = _UP_TO_FRAME_NUMBER.match(path.stem)
    return (match[0] if match else path.stem).lower()
