"""Reading results back from JSON Lines, JSON and CSV, also after a spreadsheet or pandas."""

import codecs
import csv
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

from iqa_client._result import Result
from iqa_core.base.errors import IqaError, one_line
from iqa_core.pipeline.findings import NO_FAULT, Finding
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.presentation.rows import PROBABILITY_PREFIX

NOT_A_RESULT = (ValueError, TypeError, KeyError, AttributeError, RecursionError, csv.Error)
"""What `from_record` and `from_row` raise."""

_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".partial", ".txt")
_DELIMITERS = ",;\t"
_LINES_ABOVE_HEADER = 10
_HEAD_CHARACTERS = 1 << 16


def holds_results(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts as saved results do. One that is named as they are may be empty."""
    if not os.path.isfile(path):
        return False
    try:
        with _open(path) as file:
            head = file.read(_HEAD_CHARACTERS)
    except (OSError, UnicodeError):
        return False
    if not head.strip("[] \t\r\n"):
        return os.fspath(path).lower().endswith(_SUFFIXES)
    if _is_json(head):
        return '"path"' in head and '"score"' in head
    return any(map(_delimiter, head.splitlines()[:_LINES_ABOVE_HEADER]))


def read_results(path: str | os.PathLike[str]) -> Iterator[Result]:
    """The results in a file, in order, without maps. The format is told from the content.

    Raises:
        IqaError: The file cannot be read, or a record is not a result. Earlier ones are yielded.
    """
    count = 0
    try:
        with _open(path) as file:
            head = file.read(_HEAD_CHARACTERS).lstrip()
            file.seek(0)
            if head.startswith("["):
                results: Iterable[Result] = map(from_record, json.load(file))
            elif _is_json(head) or not head:
                results = (from_record(json.loads(line)) for line in file if line.strip())
            else:
                results = map(from_row, _rows(file))
            for result in results:
                yield result
                count += 1
    except OSError as error:
        raise IqaError(f"{path}: {one_line(error)}") from error
    except NOT_A_RESULT as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else one_line(error)
        raise IqaError(f"{path}: record {count + 1} is not a result ({cause})") from error


def from_record(record: Mapping[str, Any]) -> Result:
    """The inverse of `Result.to_dict`. Keys that a later release added are passed over."""
    if record.get("format", 1) != 1:
        raise ValueError(f"it is in result format {record['format']}, which needs a later release")
    score, label = _number(record["score"]), record.get("distortion")
    width, height = _whole(record.get("width")), _whole(record.get("height"))
    if score is not None and not 0 <= score <= 100:
        raise ValueError(f"its score is {score:g}, and scores run from 0 to 100")
    chances = {name: float(p) for name, p in (record.get("distortions") or {}).items()}
    if "findings" in record:
        findings = [_finding(finding) for finding in record["findings"] or []]
    elif score is not None and width and height and NO_FAULT in chances and label != NO_FAULT:
        # Before there were findings, a diagnosis was of the whole picture.
        findings = [Finding(str(label), (0, 0, width, height), 1.0, score)]
    else:
        findings = []
    error, warnings = _text(record.get("error")), [str(w) for w in record.get("warnings") or []]
    if score is None and not (error or warnings):  # else it would pass for blank, and so for bad
        error = "its saved record has no score"
    low, high = record.get("interval") or (None, None)
    measures = {key: _number(value) for key, value in (record.get("measures") or {}).items()}
    return Result(
        path=_text(record["path"]),
        key=key if isinstance(key := record.get("key"), int) else _text(key),
        fingerprint=_text(record.get("fingerprint")),
        index={axis: int(at) for axis, at in (record.get("index") or {}).items()},
        names={kind: str(name) for kind, name in (record.get("names") or {}).items()},
        width=width,
        height=height,
        score=score,
        interval=None if low is None or high is None else (float(low), float(high)),
        distortion=_text(label),
        distortions=chances,
        findings=findings,
        measures=measures if "measures" in record else None,
        group=_whole(record.get("group")),
        best=None if record.get("best") is None else bool(record["best"]),
        warnings=warnings,
        error=error,
        model=str(record.get("model") or ""),
    )


def from_row(row: Mapping[str, str]) -> Result:
    """From a CSV file's cells, by their columns' names."""
    cells = {name: cell.removeprefix("'") for name, cell in row.items()}
    record: dict[str, Any] = {
        name: cell if name == "path" else cell.strip() or None for name, cell in cells.items()
    }
    record["key"] = cells.get("key") or None
    record["index"] = dict(part.split("=") for part in cells.get("index", "").split())
    record["warnings"] = cells.get("warnings", "").split()
    record["interval"] = [_number(record.get(f"interval_{end}")) for end in ("low", "high")]
    record["distortions"] = {
        name.removeprefix(PROBABILITY_PREFIX): _number(cell)
        for name, cell in record.items()
        if name.startswith(PROBABILITY_PREFIX) and cell
    }
    for name in ("findings", "names"):
        if record.get(name):
            record[name] = json.loads(record[name])
    if all(key in record for key in MEASURE_KEYS):
        record["measures"] = None if record.get("error") else {k: record[k] for k in MEASURE_KEYS}
    if record.get("best"):
        record["best"] = _truth(record["best"])
    record.pop("format", None)  # in a table, a column of the user's own
    return from_record(record)


def _open(path: str | os.PathLike[str]) -> TextIO:
    with open(path, "rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # PowerShell's `>`
    encoding = "utf-16" if is_wide else "utf-8-sig"
    return open(path, encoding=encoding, errors="surrogateescape", newline="")


def _is_json(head: str) -> bool:
    return head.lstrip().startswith(("[", "{"))


def _delimiter(line: str) -> str | None:
    """What separates the cells of `line`, if it is the header."""
    for delimiter in _DELIMITERS:
        if {"path", "score"} <= {name.strip(' "\r\n').lower() for name in line.split(delimiter)}:
            return delimiter
    return None


def _rows(file: TextIO) -> Iterator[dict[str, str]]:
    for line in itertools.islice(file, _LINES_ABOVE_HEADER):
        if delimiter := _delimiter(line):
            break
    else:
        raise ValueError("no header names the columns path and score")
    rows = csv.reader(itertools.chain([line], file), delimiter=delimiter, skipinitialspace=True)
    header = next(rows)
    names = [_column_name(cell) for cell in header]
    for cells in rows:
        if not any(map(str.strip, cells)) or cells == header:  # files may have been joined
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(f"it has {len(cells)} cells, and the header {len(names)}")
        yield dict(zip(names, cells, strict=False))


def _column_name(cell: str) -> str:
    """Also from "Interval Low", "intervalLow" or "interval.low". A label keeps its own case."""
    name = cell.strip()
    if name.startswith(PROBABILITY_PREFIX):
        return name
    return re.sub(r"[\s._-]+|(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _finding(given: Mapping[str, Any]) -> Finding:
    left, top, width, height = map(int, given["box"])
    box = (left, top, width, height)
    return Finding(str(given["label"]), box, float(given["area"]), float(given["score"]))


def _number(value: str | float | None) -> float | None:
    if value is None or value in ("NA", "null"):  # as R and databases write a missing value
        return None
    # No number here has thousands, so a comma is the decimal mark of the spreadsheet's language.
    number = float(value.replace(",", ".") if isinstance(value, str) else value)
    return number if math.isfinite(number) else None


def _whole(value: str | float | None) -> int | None:
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}([,. ]\d{3})+", value):
        return int(re.sub(r"\D", "", value))
    number = _number(value)
    return None if number is None else round(number)


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _truth(cell: str) -> bool:
    if cell.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"'{cell}' is neither true nor false")
    return cell.lower() in ("true", "1")
