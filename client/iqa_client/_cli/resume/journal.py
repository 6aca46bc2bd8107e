"""A results file that grows a whole record at a time, so that a run can go on from it."""

import csv
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from iqa_client._cli.output.formats import Csv, JsonLines
from iqa_client._result import Result
from iqa_client._saved import NOT_A_RESULT, from_record, from_row
from iqa_core.base.errors import IqaError
from iqa_core.base.files import replacing
from iqa_core.presentation.rows import COLUMNS_SINCE_0_2, COLUMNS_SINCE_0_3


class Entry(NamedTuple):
    """Where a record lies in the file, and which plane it is of."""

    start: int
    length: int
    plane: tuple[tuple[str, int], ...]


class Journal:
    """JSON Lines or, given `columns`, CSV."""

    def __init__(self, path: Path, model: str, columns: Sequence[str] | None = None) -> None:
        self.path, self._model = path, model
        self._form = JsonLines() if columns is None else Csv(columns)
        self._whole_bytes = 0
        self._file: BinaryIO

    def load(self) -> dict[str, list[Entry]]:
        """The records already there, by their image's path. Without this call they are dropped.

        Raises:
            IqaError: The file holds something else than this model's results in this format.
        """
        entries = defaultdict(list)
        with self.path.open("rb") as file:
            for number, data in enumerate(self._records(file), 1):
                if number == 1 and isinstance(self._form, Csv):
                    self._form = form_with_header(self._form, data, self.path)
                else:
                    result = self._parse(data, f"record {number}")
                    entry = Entry(self._whole_bytes, len(data), tuple(result.index.items()))
                    entries[str(result.path)].append(entry)
                self._whole_bytes += len(data)
            file.seek(self._whole_bytes)
            self._check_remainder(file.read())
        return dict(entries)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """For `append` and `read`."""
        with self.path.open("a+b", buffering=0) as self._file:
            self._file.truncate(self._whole_bytes)
            if not self._whole_bytes:
                self._write(self._form.opening)
            yield
            os.fsync(self._file.fileno())

    def append(self, result: Result) -> None:
        self._write(self._form.render(result))

    def read(self, entry: Entry) -> Result:
        self._file.seek(entry.start)
        return self._parse(self._file.read(entry.length), "a record")

    def replace(self, changes: Mapping[Entry, Sequence[Result]]) -> None:
        """Put results in the place of records, all or none. Do it last: it moves the others."""
        with self.path.open("rb") as old, replacing(self.path) as name, name.open("wb") as new:
            for entry in sorted(changes):
                new.write(old.read(entry.start - old.tell()))
                new.writelines(_encode(self._form.render(result)) for result in changes[entry])
                old.seek(entry.length, os.SEEK_CUR)
            shutil.copyfileobj(old, new)

    def _write(self, text: str) -> None:
        data = _encode(text)
        if self._file.write(data) != len(data):
            self._file.truncate(self._whole_bytes)
            raise IqaError(f"{self.path}: the disk is full; make room and use --resume")
        self._whole_bytes += len(data)

    def _records(self, file: BinaryIO) -> Iterator[bytes]:
        """Whole records only. In CSV a newline between quotes is part of a file's name."""
        lines, quotes = [], 0
        for line in file:
            lines.append(line)
            quotes += line.count(b'"') if isinstance(self._form, Csv) else 0
            if line.endswith(b"\n") and not quotes % 2:
                yield b"".join(lines)
                lines = []

    def _parse(self, data: bytes, which: str) -> Result:
        text = data.decode(errors="surrogateescape")
        try:
            if isinstance(self._form, Csv):
                cells = next(csv.reader([text]))
                result = from_row(dict(zip(self._form.columns, cells, strict=True)))
            else:
                result = from_record(json.loads(text))
        except NOT_A_RESULT as error:
            raise refusal(self.path, f"{which} is not a result in this format") from error
        check_model(result, self._model, self.path)
        return result

    def _check_remainder(self, rest: bytes) -> None:
        """A kill can cut one record short; it cannot start a file differently, or spoil several."""
        start = _encode(self._form.opening or '{"path"')
        if not self._whole_bytes and not start.startswith(rest[: len(start)]):
            raise refusal(self.path, "it holds no results in this format")
        if b"\n" in rest.partition(_encode(f'"{self._model}"'))[2]:
            raise refusal(self.path, "a quotation mark in it is never closed")


def form_with_header(form: Csv, header: bytes, file: Path) -> Csv:
    """`form`, or its fewer columns in a file from before some were added."""
    for absent in ((), COLUMNS_SINCE_0_3, COLUMNS_SINCE_0_2 + COLUMNS_SINCE_0_3):
        known = Csv([name for name in form.columns if name not in absent])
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
