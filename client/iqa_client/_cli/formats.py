"""Results as text, one at a time."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import TextIO

from iqa_core.base.text import printable, spreadsheet_text
from iqa_core.pipeline.result import Result
from iqa_core.presentation.grades import word_for
from iqa_core.presentation.wording import diagnosis, place
from iqa_core.reading import describe_index

_PROBABILITY = "p_"


class Format:
    opening = closing = ""

    def render(self, result: Result) -> str:
        raise NotImplementedError

    def write(self, results: Iterable[Result], stream: TextIO) -> None:
        """What was written stays well formed if `results` fails part of the way."""
        stream.write(self.opening)
        try:
            for result in results:
                stream.write(self.render(result))
                stream.flush()
        finally:
            stream.write(self.closing)
            stream.flush()


class Table(Format):
    """Errors go to stderr alone."""

    _ROW = "{:>5}  {:<8}  {:<9}  {:<34}  {}\n"

    def __init__(self) -> None:
        self._header = self._ROW.format("SCORE", "INTERVAL", "QUALITY", "DIAGNOSIS", "IMAGE")

    def render(self, result: Result) -> str:
        if result.error:
            return ""
        score = "-" if result.score is None else f"{result.score:.1f}"
        interval = "{:.0f}-{:.0f}".format(*result.interval) if result.interval else "-"
        notes = f" ({', '.join(result.warnings)})" if result.warnings else ""
        name = printable(place(result) + notes)
        header, self._header = self._header, ""
        return header + self._ROW.format(
            score, interval, word_for(result.score), printable(diagnosis(result)), name
        )


class JsonLines(Format):
    def render(self, result: Result) -> str:
        return json.dumps(result.to_dict(), allow_nan=False) + "\n"

    def parse(self, line: str) -> Result:
        record = json.loads(line)
        return Result(**record | {"interval": record["interval"] and tuple(record["interval"])})


class Json(Format):
    opening, closing = "[", "\n]\n"
    _separator = "\n"

    def render(self, result: Result) -> str:
        separator, self._separator = self._separator, ",\n"
        return separator + json.dumps(result.to_dict(), allow_nan=False)


class Csv(Format):
    def __init__(self, labels: Sequence[str], for_terminal: bool = False) -> None:
        self._labels, self._for_terminal = labels, for_terminal
        first = ["path", "index", "width", "height", "score", "interval_low", "interval_high"]
        chances = [_PROBABILITY + label for label in labels]
        self.opening = self._row([*first, "distortion", *chances, "warnings", "error", "model"])

    def render(self, result: Result) -> str:
        return self._row(
            [
                result.path,
                describe_index(result.index),
                result.width,
                result.height,
                result.score,
                *(result.interval or (None, None)),
                result.distortion,
                *(result.distortions.get(label) for label in self._labels),
                " ".join(result.warnings),
                result.error,
                result.model,
            ]
        )

    def parse(self, line: str) -> Result:
        cells = [cell.removeprefix("'") for cell in next(csv.reader([line]))]
        path, index, width, height, score, low, high, label, *chances, warnings, error, model = (
            cells
        )
        return Result(
            path=path,
            index={axis: int(at) for axis, at in (part.split("=") for part in index.split())},
            width=int(width) if width else None,
            height=int(height) if height else None,
            score=float(score) if score else None,
            interval=(float(low), float(high)) if low else None,
            distortion=label or None,
            distortions={k: float(p) for k, p in zip(self._labels, chances, strict=True) if p},
            warnings=warnings.split(),
            error=error or None,
            model=model,
        )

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
        if result.error or result.path in self._stacks:
            return ""
        if result.index:
            self._stacks.add(result.path)
        path = str(result.path)
        path = "./" + path if path.startswith("-") else path  # else `rm` would take it for a flag
        # With a line a path, a name holding a newline would read as two other files.
        is_unsafe = self._for_terminal or self._end in path
        return (printable(path) if is_unsafe else path) + self._end
