"""A results file that grows a whole record at a time, so that a run can resume from it."""

import csv
import io
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from iqa_client._cli.output.formats import Csv, JsonLines
from iqa_client._fingerprint import file_id
from iqa_client._result import Result
from iqa_client._saved import PARSE_ERRORS, from_record, from_row
from iqa_core.base.errors import IqaError, OutputError
from iqa_core.base.files import replacing
from iqa_core.presentation.rows import COLUMNS_SINCE_0_2, COLUMNS_SINCE_0_3


class Span(NamedTuple):
    """Where one record lies in the file; or, to save memory, a shard's consecutive rows."""

    start: int
    end: int
    records: int
    plane: tuple[tuple[str, int], ...] | None
    """The record's `index`. None for the rows of a shard."""


class Journal:
    """JSON Lines or, given `columns`, CSV. Nothing is written before `open`."""

    def __init__(self, path: Path, model: str, columns: Sequence[str] | None = None) -> None:
        self.path, self._model = path, model
        self._format = JsonLines() if columns is None else Csv(columns)
        self._size = 0
        self._file: BinaryIO | None = None

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def load(self) -> dict[str, list[Span]]:
        """Return the records already there, by `file_id`. Without this call `open` drops them.

        Raises:
            IqaError: The file holds something else than this model's results in this format.
        """
        index: dict[str, list[Span]] = defaultdict(list)
        last_path, spans = None, list[Span]()
        with self.path.open("rb") as file:
            for number, data in enumerate(self._records(file), 1):
                start, self._size = self._size, self._size + len(data)
                if number == 1 and isinstance(self._format, Csv):
                    self._format = csv_with_header(self._format, data, self.path)
                    continue
                result = self._parse(data, f"record {number}")
                if str(result.path) != last_path:
                    last_path, spans = str(result.path), index[file_id(str(result.path))]
                if result.key is not None and spans and spans[-1][1::2] == (start, None):
                    spans[-1] = Span(spans[-1].start, self._size, spans[-1].records + 1, None)
                else:
                    plane = tuple(result.index.items()) if result.key is None else None
                    spans.append(Span(start, self._size, 1, plane))
            file.seek(self._size)
            self._check_remainder(file.read())
        return dict(index)

    def read(self, span: Span) -> Iterator[Result]:
        with self.path.open("rb") as file:
            file.seek(span.start)
            for _, data in zip(range(span.records), self._records(file), strict=False):
                yield self._parse(data, "a record")

    def read_extra(self, span: Span) -> dict[str, Any]:
        """Return what was appended along with a record."""
        with self.path.open("rb") as file:
            file.seek(span.start)
            return dict(json.loads(file.readline()).get("extra", {}))

    def open(self) -> None:
        """Cut off what `load` did not accept, and get ready to append."""
        self._file = self.path.open("ab", buffering=0)
        self._file.truncate(self._size)
        if not self._size:
            self._write(_encode(self._format.opening))

    def close(self) -> None:
        if self._file and not self._file.closed:
            with self._file:
                os.fsync(self._file.fileno())

    def render(self, result: Result) -> bytes:
        is_old_csv = isinstance(self._format, Csv) and "key" not in self._format.columns
        if is_old_csv and result.key is not None:
            raise refusal(self.path, f"it has no column for the keys of {result.path}")
        return _encode(self._format.render(result))

    def append(self, result: Result, extra: Mapping[str, Any] | None = None) -> None:
        """Add a record. In JSON Lines it can carry `extra`, which readers of results skip."""
        if extra:
            self._write(_encode(json.dumps(result.to_dict() | {"extra": extra}) + "\n"))
        else:
            self._write(self.render(result))

    def replace(self, changes: Mapping[Span, Iterable[bytes]]) -> None:
        """Close the journal, and put rendered records in the place of spans, all or none."""
        self.close()  # Windows cannot replace an open file
        with (
            replacing(self.path) as partial,
            self.path.open("rb") as old,
            partial.open("wb") as new,
        ):
            for span in sorted(changes, key=lambda span: span.start):
                new.writelines(read_chunks(old, old.tell(), span.start))
                new.writelines(changes[span])
                old.seek(span.end)
            shutil.copyfileobj(old, new)

    def _write(self, data: bytes) -> None:
        assert self._file
        try:
            if self._file.write(data) != len(data):
                raise OSError("the disk is full")
        except OSError as error:
            self._file.truncate(self._size)
            cause = error.strerror or error
            raise OutputError(f"{self.path}: {cause}; make room and use --resume") from error
        self._size += len(data)

    def _records(self, file: BinaryIO) -> Iterator[bytes]:
        """Yield whole records only. In CSV a newline between quotes is part of a file's name."""
        lines, quotes = [], 0
        for line in file:
            lines.append(line)
            quotes += line.count(b'"') if isinstance(self._format, Csv) else 0
            if line.endswith(b"\n") and not quotes % 2:
                yield b"".join(lines)
                lines = []

    def _parse(self, data: bytes, name: str) -> Result:
        text = data.decode(errors="surrogateescape")
        try:
            if isinstance(self._format, Csv):
                cells = next(csv.reader([text]))
                result = from_row(dict(zip(self._format.columns, cells, strict=True)))
            else:
                result = from_record(json.loads(text))
        except PARSE_ERRORS as error:
            raise refusal(self.path, f"{name} is not a result in this format") from error
        check_model(result, self._model, self.path)
        return result

    def _check_remainder(self, rest: bytes) -> None:
        """A kill can cut one record short; it cannot start a file differently, or spoil several."""
        start = _encode(self._format.opening or '{"path"')
        if not self._size and not start.startswith(rest[: len(start)]):
            raise refusal(self.path, "it holds no results in this format")
        if b"\n" in rest.partition(_encode(f'"{self._model}"'))[2]:
            raise refusal(self.path, "a quotation mark in it is never closed")


def read_chunks(file: BinaryIO, start: int, end: int) -> Iterator[bytes]:
    file.seek(start)
    while chunk := file.read(min(end - file.tell(), 8 * io.DEFAULT_BUFFER_SIZE)):
        yield chunk


def csv_with_header(expected: Csv, header: bytes, file: Path) -> Csv:
    """Return `expected` or, for a file of an earlier release, the columns that it has."""
    for absent in ((), COLUMNS_SINCE_0_3, COLUMNS_SINCE_0_2 + COLUMNS_SINCE_0_3):
        known = Csv([name for name in expected.columns if name not in absent])
        if header == _encode(known.opening):
            return known
    raise refusal(file, "its columns are not those that this command writes")


def check_model(result: Result, model: str, file: Path) -> None:
    if result.model != model:
        raise refusal(file, f"it was scored with {result.model}, not {model}")


def refusal(file: Path, cause: str) -> IqaError:
    return IqaError(f"{file}: cannot resume, as {cause}")


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
