"""Which files are one shot: a RAW and its JPEG, or one file under two names."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import PurePath

from iqa_core.pipeline.result import Record
from iqa_core.reading import RAW_SUFFIXES, capture_time

_CAMERA_SUFFIXES = (".jpg", ".jpeg", ".heic", ".heif", ".hif")
_CLOCK_SLACK_S = 2


def taken_s(path: str | None) -> float:
    """When a file's picture was taken, in seconds by the camera's clock; NaN if that is unknown."""
    taken = capture_time(path) if path and os.path.isfile(path) else None
    return (taken - datetime(2000, 1, 1)).total_seconds() if taken else math.nan


def is_raw(record: Record) -> bool:
    return os.path.splitext(record.path or "")[1].lower() in RAW_SUFFIXES


def number_shots(records: Sequence[Record], times_s: Sequence[float]) -> list[int]:
    """For each record, a number that it shares with its twins.

    A JPEG or HEIF is the twin of a RAW of its name: in one folder unless their capture times
    differ, and in two folders if they agree.

    Args:
        records: One with an error has no twin.
        times_s: When each was taken, or NaN.
    """
    shots = list(range(len(records)))
    seen: dict[object, int] = {}
    raws: dict[str, list[int]] = defaultdict(list)
    paths: dict[int, PurePath] = {}
    for number, record in enumerate(records):
        if record.path and not record.error:
            real = os.path.realpath(record.path)
            shots[number] = seen.setdefault((real, *record.index.items()), number)
            if shots[number] == number and not record.index:
                paths[number] = PurePath(os.path.abspath(record.path))
                if is_raw(record):
                    raws[paths[number].stem.casefold()].append(number)
    for number, path in paths.items():
        if path.suffix.lower() not in _CAMERA_SUFFIXES:
            continue
        namesakes = raws.get(path.stem.casefold(), [])
        for raw in sorted(namesakes, key=lambda raw: paths[raw].parent != path.parent):
            apart = abs(times_s[raw] - times_s[number])
            if paths[raw].parent == path.parent if math.isnan(apart) else apart <= _CLOCK_SLACK_S:
                shots[number] = raw
                break
    return [shots[shot] for shot in shots]
