"""A results file that grows a whole record at a time, so that a run can go on from it."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from iqa_client._cli.formats import Csv, JsonLines
from iqa_client._client import Job
from iqa_core.base.errors import ImageError, IqaError
from iqa_core.pipeline.result import Result

_Key = tuple[str | None, tuple[tuple[str, int], ...]]


class Journal:
    def __init__(self, path: Path, form: Csv | JsonLines, model: str) -> None:
        self.path, self._form, self._model = path, form, model
        self._done: Counter[_Key] = Counter()
        self._whole_bytes = 0

    def earlier(self) -> Iterator[Result]:
        """The records already there. Read them all before `not_done` and `record`."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for number, data in enumerate(self._records(file), 1):
                is_header = number == 1 and bool(self._form.opening)
                result = None if is_header else self._parse(data, number)
                if is_header and data != _encode(self._form.opening):
                    raise self._not_ours("its columns are not this model's")
                self._whole_bytes += len(data)
                if result:
                    self._done[result.path, tuple(result.index.items())] += 1
                    yield result
            file.seek(0)
            # A kill can cut the first record short, but cannot make it start differently.
            start = _encode(self._form.opening or '{"path"')
            if not self._whole_bytes and not start.startswith(file.read(len(start))):
                raise self._not_ours("it holds no results in this format")

    def not_done(self, jobs: Iterable[Job]) -> Iterator[Job]:
        for job in jobs:
            index = {} if isinstance(job.plane, ImageError) else job.plane.index
            key = (job.path, tuple(index.items()))
            if self._done[key]:
                self._done[key] -= 1
            else:
                yield job

    def record(self, results: Iterable[Result]) -> Iterator[Result]:
        with self.path.open("ab", buffering=0) as file:
            file.truncate(self._whole_bytes)
            if not self._whole_bytes:
                self._append(file, self._form.opening)
            for result in results:
                self._append(file, self._form.render(result))
                yield result
            os.fsync(file.fileno())

    def _append(self, file: BinaryIO, text: str) -> None:
        data = _encode(text)
        if file.write(data) != len(data):
            file.truncate(self._whole_bytes)
            raise IqaError(f"{self.path}: the disk is full; make room and use --resume")
        self._whole_bytes += len(data)

    def _records(self, file: BinaryIO) -> Iterator[bytes]:
        """Whole records only. In CSV a newline between quotes is part of a file's name."""
        record = b""
        for line in file:
            record += line
            if line.endswith(b"\n") and not (
                isinstance(self._form, Csv) and record.count(b'"') % 2
            ):
                yield record
                record = b""

    def _parse(self, data: bytes, number: int) -> Result:
        try:
            result = self._form.parse(data.decode(errors="surrogateescape"))
        except (ValueError, TypeError, KeyError) as error:
            raise self._not_ours(f"record {number} is not a result in this format") from error
        if result.model != self._model:
            raise self._not_ours(f"it was scored with {result.model}, not {self._model}")
        return result

    def _not_ours(self, cause: str) -> IqaError:
        return IqaError(f"{self.path}: cannot resume, as {cause}")


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
