"""Results as text, one at a time."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, TextIO

from iqa_client._result import Result, describe_source
from iqa_core.base.text import print_note, printable, spreadsheet_text
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.presentation.grades import grade_of
from iqa_core.presentation.rows import to_row
from iqa_core.presentation.wording import describe_faults


class Format:
    opening = ""

    def render(self, result: Result) -> str:
        raise NotImplementedError

    def closing(self) -> str:
        return ""

    def write(self, results: Iterable[Result], stream: TextIO) -> None:
        """What was written stays well formed if `results` fails part of the way."""
        stream.write(self.opening)
        try:
            for result in results:
                stream.write(self.render(result))
                stream.flush()
        finally:
            stream.write(self.closing())
            stream.flush()


class Table(Format):
    """For people. Errors go to stderr alone. `summary` is told how many rows were shown."""

    _LAYOUT: ClassVar = {
        "SCORE": ">5",
        "INTERVAL": "<8",
        "QUALITY": "<9",
        "GROUP": "<8",
        "FOCUS": ">9",
        "NOISE": ">9",
        "CLIPPED LOW": ">11",
        "CLIPPED HIGH": ">12",
        "FAULTS": "<30",
        "IMAGE": "",
    }

    def __init__(self, summary: Callable[[int], str] = lambda shown: "") -> None:
        self._summary, self._shown = summary, 0

    def render(self, result: Result) -> str:
        if result.error:
            return ""
        cells = self._cells(result)
        header = "" if self._shown else self._line({name: name for name in cells})
        self._shown += 1
        return header + self._line(cells)

    def closing(self) -> str:
        summary = self._summary(self._shown)
        return "\n" * bool(summary and self._shown) + summary

    def _cells(self, result: Result) -> dict[str, str]:
        notes = f" ({', '.join(result.warnings)})" if result.warnings else ""
        cells = {
            "SCORE": _number(result.score, ".1f"),
            "INTERVAL": "{:.0f}-{:.0f}".format(*result.interval) if result.interval else "-",
            "QUALITY": grade_of(result.score),
            "FAULTS": describe_faults(result),
            "IMAGE": describe_source(result) + notes,
        }
        if result.best is not None:
            cells["GROUP"] = (
                "-" if result.group is None else f"{result.group}{' best' * result.best}"
            )
        if result.measures is not None:
            for key in MEASURE_KEYS:
                form = ".2%" if key.startswith("clipped") else ".4g"
                cells[key.replace("_", " ").upper()] = _number(result.measures.get(key), form)
        return cells

    def _line(self, cells: dict[str, str]) -> str:
        shown = [f"{printable(cells[n]):{form}}" for n, form in self._LAYOUT.items() if n in cells]
        return "  ".join(shown) + "\n"


class JsonLines(Format):
    def render(self, result: Result) -> str:
        return json.dumps(result.to_dict(), allow_nan=False) + "\n"


class Json(Format):
    opening = "["
    _separator = "\n"

    def render(self, result: Result) -> str:
        separator, self._separator = self._separator, ",\n"
        return separator + json.dumps(result.to_dict(), allow_nan=False)

    def closing(self) -> str:
        return "\n]\n"


class Csv(Format):
    def __init__(self, columns: Sequence[str], for_terminal: bool = False) -> None:
        self.columns, self._for_terminal = columns, for_terminal
        self.opening = self._row(columns)

    def render(self, result: Result) -> str:
        return self._row(to_row(result, self.columns).values())

    def _row(self, cells: Iterable[object]) -> str:
        def as_text(text: str) -> str:
            return spreadsheet_text(printable(text) if self._for_terminal else text)

        # Where the separator is a semicolon, a spreadsheet splits bare text there; so quote it all.
        line = io.StringIO()
        writer = csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in cells])
        return line.getvalue()


class Paths(Format):
    """Each readable file once, however many planes it has."""

    def __init__(self, end: str, for_terminal: bool) -> None:
        self._end, self._for_terminal = end, for_terminal
        self._stacks: set[str | None] = set()

    def render(self, result: Result) -> str:
        if result.error or result.path is None or result.path in self._stacks:
            return ""
        if result.index:
            self._stacks.add(result.path)
        path = result.path
        if self._end in path:  # it would read as two other names, and escaped as a third
            print_note(f"left out {path}: its name holds a line break; use -0")
            return ""
        path = "./" + path if path.startswith("-") else path  # else `rm` would take it for a flag
        return (printable(path) if self._for_terminal else path) + self._end


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
