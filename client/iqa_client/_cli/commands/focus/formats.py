"""Focus records as text, one at a time."""

import csv
from collections.abc import Callable, Iterable
from typing import TextIO

from iqa_client._cli.field_records import write_json, write_json_lines
from iqa_core.base.text import printable, spreadsheet_text
from iqa_core.measures.plates.names import describe_names
from iqa_core.measures.series import Focus
from iqa_core.reading import describe_index

_BARS = "▁▂▃▄▅▆▇█"
_MAX_BARS = 20
_TABLE_ROW = f"{{:>4}}  {{:>6}}  {{:<{_MAX_BARS}}}  {{}}\n"
_NAMES = ("well", "series", "channel")
_LATER_NAMES = ("plate", "field", "time")  # after 0.2's columns, which keep their positions


def describe_series(record: Focus) -> str:
    """Such as "cells.nd2 [T=4 C=1, GFP]"."""
    place = ", ".join(filter(None, [describe_index(record.index), describe_names(record.names)]))
    return f"{record.path} [{place}]" if place else str(record.path)


def _write_table(records: Iterable[Focus], stream: TextIO) -> None:
    """Errors go to stderr alone."""
    header = _TABLE_ROW.format("BEST", "PLANES", "CURVE", "SERIES")
    for record in records:
        if not record.error:
            name = record.best_file or record.path
            notes = f" ({', '.join(record.warnings)})" if record.warnings else ""
            label = printable(f"{name}{describe_series(record)[len(str(record.path)) :]}{notes}")
            row = _TABLE_ROW.format(record.best, len(record.curve), _sparkline(record.curve), label)
            print(header + row, end="", file=stream, flush=True)
            header = ""


def _sparkline(curve: list[float]) -> str:
    stride, top = -(-len(curve) // _MAX_BARS), max(curve) or 1
    heights = (max(curve[start : start + stride]) / top for start in range(0, len(curve), stride))
    return "".join(_BARS[round(height * (len(_BARS) - 1))] for height in heights)


def _write_csv(records: Iterable[Focus], stream: TextIO) -> None:
    def as_text(text: str | None) -> str:
        return spreadsheet_text(printable(text or "") if stream.isatty() else text or "")

    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    columns = ["path", "index", *_NAMES, "best", "best_file", "curve", "warnings", "error"]
    writer.writerow([*columns, *_LATER_NAMES, "best_um"])
    for record in records:
        before = [record.path, describe_index(record.index), *map(record.names.get, _NAMES)]
        curve, warnings = " ".join(map(str, record.curve)), " ".join(record.warnings)
        after = [
            record.best_file,
            curve,
            warnings,
            record.error,
            *map(record.names.get, _LATER_NAMES),
        ]
        writer.writerow([*map(as_text, before), record.best, *map(as_text, after), record.best_um])
        stream.flush()


WRITERS: dict[str, Callable[[Iterable[Focus], TextIO], None]] = {
    "table": _write_table,
    "jsonl": write_json_lines,
    "json": write_json,
    "csv": _write_csv,
}
