"""A QC run as text."""

import csv
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from iqa_client._cli.field_records import write_json, write_json_lines
from iqa_core.base.text import printable, spreadsheet_text
from iqa_core.measures.plates.names import well_name, well_position
from iqa_core.measures.qc.judging import RESCALED, TOO_FEW_FIELDS
from iqa_core.measures.qc.limits import LOWER_LIMITS, LimitValues
from iqa_core.measures.qc.records import LABELS, FieldQc, QcRun, WellQc
from iqa_core.presentation.qc_rows import (
    describe_field,
    describe_finding,
    field_row,
    format_measure,
    well_row,
)
from iqa_core.reading import describe_index


def describe_source(record: FieldQc) -> str:
    """Its file, and its position there."""
    return f"{record.path} [{describe_index(record.index)}]" if record.index else str(record.path)


def summary(run: QcRun) -> str:
    """Such as "4 of 72 images fail: 3 out of focus, 1 debris." An image is one channel."""
    counts = Counter(finding.label for record in run for finding in record.findings)
    causes = ", ".join(f"{counts[x]} {x.replace('_', ' ')}" for x in LABELS if counts[x])
    statuses = Counter(record.status for record in run)
    judged = statuses["pass"] + statuses["fail"]
    text = f"{statuses['fail']} of {judged} images fail{': ' * bool(causes)}{causes}."
    if wells := run.wells:
        usable, fields = sum(w.usable for w in wells), sum(w.fields for w in wells)
        text += f" {usable} of {fields} fields are usable in every channel."
    return text + f" {statuses[None]} could not be read." * bool(statuses[None])


def describe_limits(limits: LimitValues) -> Iterator[str]:
    """Each as the range that passes, such as "blur ≤ 3.1 px"."""
    for name, limit in limits.items():
        sign = "≥" if name in LOWER_LIMITS else "≤"
        yield f"{name} off" if limit is None else f"{name} {sign} {format_measure(name, limit)}"


def write_wells(run: QcRun, stream: TextIO) -> None:
    """Write a CSV row for each well."""
    _write_rows(well_row(WellQc("", "", 0, 0, {})), map(well_row, run.wells), stream)


def _write_csv(run: QcRun, stream: TextIO) -> None:
    _write_rows(field_row(FieldQc(path=None)), map(field_row, run), stream)


def _write_rows(columns: Iterable[str], rows: Iterable[dict[str, Any]], stream: TextIO) -> None:
    escape = printable if stream.isatty() else str
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = row.values()
        writer.writerow(spreadsheet_text(escape(c)) if isinstance(c, str) else c for c in cells)


def _write_table(run: QcRun, stream: TextIO) -> None:
    """Errors go to stderr alone."""
    if not (judged := [record for record in run if record.status]):
        return
    has_plates = len({record.key["plate"] for record in judged}) > 1
    names = [
        printable(f"{record.key['plate']} " * has_plates + describe_field(record)).strip()
        for record in judged
    ]
    width = max(map(len, names))
    lines = [f"STATUS  {'FIELD':<{width}}  CAUSES"]
    for name, record in zip(names, judged, strict=True):
        notes = [f"[{code}]" for code in record.warnings if code not in (RESCALED, TOO_FEW_FIELDS)]
        causes = ", ".join([*map(describe_finding, record.findings), *notes])
        lines.append(f"{'FAIL' if record.findings else 'pass':<6}  {name:<{width}}  {causes}")
    for plate, wells in itertools.groupby(run.wells, lambda well: well.plate):
        title = f"Usable fields in each well{f' of {printable(plate)}' if plate else ''}:"
        lines += ["", title, *_well_grid(list(wells))]
    lines.append("")
    for channel, limits in run.limits.channels.items():
        title = f"Limits for channel {printable(channel)}" if channel else "Limits"
        lines.append(f"{title}: {', '.join(describe_limits(limits))}")
    print(*map(str.rstrip, lines), summary(run), sep="\n", file=stream)


def _well_grid(wells: list[WellQc]) -> list[str]:
    """Such as "3/4" for each well, laid out as on the plate if the names tell how."""
    cells = {well_position(well.well) or (-1, -1): f"{well.usable}/{well.fields}" for well in wells}
    if (-1, -1) in cells:
        return [f"{printable(well.well)}  {well.usable}/{well.fields}" for well in wells]
    rows, columns = (sorted(set(numbers)) for numbers in zip(*cells, strict=True))
    width = 1 + max(map(len, cells.values()))
    lines = ["  " + "".join(f"{column + 1:>{width}}" for column in columns)]
    for row in rows:
        counts = "".join(f"{cells.get((row, column), '.'):>{width}}" for column in columns)
        lines.append(f"{well_name(row, 0)[:-2]:<2}{counts}")
    return lines


WRITERS: dict[str, Callable[[QcRun, TextIO], None]] = {
    "table": _write_table,
    "jsonl": write_json_lines,
    "json": write_json,
    "csv": _write_csv,
}
