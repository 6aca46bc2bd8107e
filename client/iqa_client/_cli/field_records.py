"""The records of `focus` and `qc` as JSON, one at a time."""

import json
from collections.abc import Iterable
from typing import Any, Protocol, TextIO


class _Record(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def write_json_lines(records: Iterable[_Record], stream: TextIO) -> None:
    for record in records:
        print(json.dumps(record.to_dict(), allow_nan=False), file=stream, flush=True)


def write_json(records: Iterable[_Record], stream: TextIO) -> None:
    """Write an array, which is closed even if `records` raises."""
    stream.write("[")
    try:
        for number, record in enumerate(records):
            separator = ",\n" if number else "\n"
            stream.write(separator + json.dumps(record.to_dict(), allow_nan=False))
    finally:
        stream.write("\n]\n")
