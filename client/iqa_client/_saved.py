"""Reading results back from JSON Lines, JSON, CSV and Parquet, also as other programs save them."""

import csv
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO, TypeVar

from iqa_client._datasets import holds_parquet_results, read_parquet_records
from iqa_client._result import Result
from iqa_core.base.errors import IqaError, one_line
from iqa_core.base.text import open_text
from iqa_core.pipeline.findings import NO_FAULT, Finding
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.presentation.rows import PROBABILITY_PREFIX

PARSE_ERRORS = (ValueError, TypeError, KeyError, AttributeError, RecursionError, csv.Error)
"""What `from_record` and `from_row` raise."""

_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".partial", ".txt")
_DELIMITERS = ",;\t"
_MAX_LINES_ABOVE_HEADER = 10
_HEAD_CHARACTERS = 1 << 16
# Spreadsheets write truth values in the language of their menus.
_BOOLEANS = {
    True: "true 1 1.0 yes y t wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda "
    "pravda igaz истина",
    False: "false 0 0.0 no n f falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda "
    "hamis ложь",
}

_Value = TypeVar("_Value")


class _FieldError(ValueError):
    """One value of a record cannot be read. The message starts with its key."""


def holds_results(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts as saved results do. One that is named as they are may be empty."""
    if not os.path.isfile(path):
        return False
    try:
        with open_text(path) as file:
            head = file.read(_HEAD_CHARACTERS)
    except (OSError, UnicodeError):
        return False
    if not head.strip("[] \t\r\n"):
        return os.fspath(path).lower().endswith(_SUFFIXES)
    if _is_json(head):
        return '"path"' in head and '"score"' in head
    if head.startswith("PAR1"):
        return holds_parquet_results(path)
    # An archive may hold a table of results near its start.
    lines = head.splitlines()[:_MAX_LINES_ABOVE_HEADER]
    return any(map(_delimiter, itertools.takewhile(lambda line: "\0" not in line, lines)))


def read_results(path: str | os.PathLike[str]) -> Iterator[Result]:
    """Yield the results in a file, in order, without maps. The format is told from the content.

    Raises:
        IqaError: The file cannot be read, or a record is not a result. Earlier ones are yielded.
    """
    unit = "record"
    parse: Callable[[Any], Result] = from_record
    try:
        with open_text(path) as file:
            head = file.read(_HEAD_CHARACTERS).lstrip()
            file.seek(0)
            records: Iterator[tuple[int, Any]]
            if head.startswith("PAR1"):
                unit, records = "row", enumerate(read_parquet_records(path), 1)
            elif head.startswith("["):
                records = enumerate(_array_items(file.read()), 1)
            elif _is_json(head) or not head:
                parse, records = _from_line, enumerate(filter(str.strip, file), 1)
            else:
                unit, parse, records = "row", _from_cells, _rows(file)
            for number, record in records:
                try:
                    result = parse(record)
                except _FieldError as error:
                    field = "column" if unit == "row" else "key"
                    raise IqaError(f"{path}: {unit} {number}, {field} {error}") from error
                except PARSE_ERRORS as error:
                    cause = f"{unit} {number} is not a result ({one_line(error)})"
                    raise IqaError(f"{path}: {cause}") from error
                yield result
    except (OSError, *PARSE_ERRORS) as error:
        raise IqaError(f"{path}: {one_line(error)}") from error


def from_record(record: Mapping[str, Any]) -> Result:
    """Return the result whose `to_dict` is `record`. Unknown keys are skipped."""

    def get(key: str, parse: Callable[[Any], _Value]) -> _Value | None:
        return _field(record, key, parse)

    if record.get("format", 1) != 1:
        raise ValueError(f"it is in result format {record['format']}, which needs a later release")
    for required in ("path", "score"):
        if required not in record:
            raise _FieldError(f"{required}: it is missing")
    score, label = get("score", _score), get("distortion", str)
    width, height = get("width", _integer), get("height", _integer)
    probabilities = get("distortions", lambda found: _values(found, float)) or {}
    findings = get("findings", lambda found: list(map(_finding, found))) or []
    is_diagnosed = score is not None and NO_FAULT in probabilities and label != NO_FAULT
    if "findings" not in record and is_diagnosed and width and height:
        # Before there were findings, a diagnosis was of the whole picture.
        findings = [Finding(str(label), (0, 0, width, height), 1.0, score or 0.0)]
    error, warnings = get("error", str), get("warnings", lambda found: list(map(str, found))) or []
    if score is None and not (error or warnings):
        error = "its saved record has no score"
    measures = get("measures", lambda found: _values(found, _number)) or {}
    return Result(
        path=get("path", str),
        key=get("key", lambda key: key if isinstance(key, int) else str(key)),
        index=get("index", lambda found: _values(found, int)) or {},
        names=get("names", lambda found: _values(found, str)) or {},
        width=width,
        height=height,
        score=score,
        interval=get("interval", _interval),
        distortion=label,
        distortions=probabilities,
        findings=findings,
        measures=measures if "measures" in record else None,
        group=get("group", _integer),
        best=get("best", _boolean),
        warnings=warnings,
        error=error,
        model=get("model", str) or "",
        fingerprint=get("fingerprint", str),
    )


def from_row(row: Mapping[str, str]) -> Result:
    """Return the result in a CSV file's cells, which are given by their columns' names."""
    cells: dict[str, Any] = {
        name: (cell if name in ("path", "key") else cell.strip()).removeprefix("'") or None
        for name, cell in row.items()
        if name != "format"  # in a table, a column of the user's own
    }
    record = cells | {
        "index": _field(cells, "index", lambda cell: dict(p.split("=") for p in cell.split())),
        "warnings": _field(cells, "warnings", str.split),
        "interval": [_field(cells, f"interval_{end}", _number) for end in ("low", "high")],
        "distortions": {
            name.removeprefix(PROBABILITY_PREFIX): probability
            for name in cells
            if name.startswith(PROBABILITY_PREFIX)
            and (probability := _field(cells, name, _number)) is not None
        },
    }
    record |= {key: _field(cells, key, json.loads) for key in ("findings", "names") if key in cells}
    if all(key in cells for key in MEASURE_KEYS):
        measures = {key: _field(cells, key, _number) for key in MEASURE_KEYS}
        record["measures"] = None if cells.get("error") else measures
    return from_record(record)


def _field(record: Mapping[str, Any], key: str, parse: Callable[[Any], _Value]) -> _Value | None:
    value = record.get(key)
    if value is None or (value in ("NA", "null") and key not in ("path", "key")):  # R, databases
        return None
    try:
        return parse(value)
    except PARSE_ERRORS as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else one_line(error)
        raise _FieldError(f"{key}: cannot read '{str(value)[:40]}' ({cause})") from error


def _is_json(head: str) -> bool:
    return head.lstrip().startswith(("[", "{"))


def _array_items(text: str) -> Iterator[Any]:
    """Yield the items of a JSON array, or of several that were joined."""
    while text := text.lstrip():
        items, end = json.JSONDecoder().raw_decode(text)
        yield from items
        text = text[end:]


def _from_line(line: Any) -> Result:
    return from_record(json.loads(line.removeprefix("\ufeff")))


def _from_cells(header_and_cells: Any) -> Result:
    names, cells = header_and_cells
    if len(cells) < len(names) or any(cells[len(names) :]):
        raise ValueError(f"it has {len(cells)} cells, and the header {len(names)}")
    return from_row(dict(zip(names, cells, strict=False)))


def _delimiter(line: str) -> str | None:
    """Return what separates the cells of `line`, if it is the header."""
    return next((mark for mark in _DELIMITERS if _is_header(line.split(mark))), None)


def _is_header(cells: list[str]) -> bool:
    return {"path", "score"} <= {cell.strip(' "\r\n\ufeff').lower() for cell in cells}


def _rows(file: TextIO) -> Iterator[tuple[int, tuple[list[str], list[str]]]]:
    """Yield each row's number, as a spreadsheet shows it, with its header and its cells."""
    top = list(itertools.islice(file, _MAX_LINES_ABOVE_HEADER))
    start = next((number for number, line in enumerate(top) if _delimiter(line)), None)
    if start is None:
        raise ValueError("no header names the columns path and score")
    delimiter, lines = _delimiter(top[start]) or ",", itertools.chain(top[start:], file)
    names: list[str] = []
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(rows, start + 1):
        if _is_header(cells):  # files may have been joined
            names = list(map(_column_name, cells))
        elif any(map(str.strip, cells)):
            yield number, (names, cells)


def _column_name(cell: str) -> str:
    """Return our name for "Interval Low", "intervalLow" and the like. A label keeps its case."""
    name = cell.strip(' "\t\ufeff')
    if name.startswith(PROBABILITY_PREFIX):
        return name
    return re.sub(r"[\s._-]+|(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _values(mapping: Mapping[str, Any], parse: Callable[[Any], _Value]) -> dict[str, _Value]:
    return {name: parse(value) for name, value in mapping.items()}


def _finding(record: Mapping[str, Any]) -> Finding:
    left, top, width, height = map(int, record["box"])
    box = (left, top, width, height)
    return Finding(str(record["label"]), box, float(record["area"]), float(record["score"]))


def _interval(ends: list[float | None]) -> tuple[float, float] | None:
    low, high = ends or (None, None)
    return None if low is None or high is None else (float(low), float(high))


def _number(value: str | float | None) -> float | None:
    if value is None:
        return None
    try:
        # No number here has thousands, so a comma is the spreadsheet's decimal mark.
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except ValueError:
        raise ValueError("it is not a number") from None
    return number if math.isfinite(number) else None


def _score(value: str | float) -> float | None:
    score = _number(value)
    if score is not None and not 0 <= score <= 100:
        raise ValueError("scores run from 0 to 100")
    return score


def _integer(value: str | float) -> int | None:
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}([,. ]\d{3})+", value):
        return int(re.sub(r"\D", "", value))
    number = _number(value)
    return None if number is None else round(number)


def _boolean(value: object) -> bool:
    for truth, words in _BOOLEANS.items():
        if str(value).lower() in words.split():
            return truth
    raise ValueError("write TRUE or FALSE")
