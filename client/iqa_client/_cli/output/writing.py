"""Sending results to stdout or to a guarded file, through the filters."""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from iqa_client._cli.inputs import saved_results_among
from iqa_client._cli.options import Filters, Inputs, Output, OutputFormat, check_suffix
from iqa_client._cli.output import formats
from iqa_client._cli.output.selection import select
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.run_log import log_path
from iqa_client._datasets import dump_parquet, holds_parquet_results, require_extra
from iqa_client._result import Result
from iqa_core.base.errors import ImageError, OutputError
from iqa_core.base.outputs import OutputFile, OutputKind, claim_output, records_kind
from iqa_core.base.text import open_text
from iqa_core.commands.running import leave_closed_pipe
from iqa_core.reading.formats.registry import by_suffix

_HEAD_CHARACTERS = 1 << 16
_TEXT_RECORDS = records_kind("a file of results", ("path", "score", "warnings", "error", "model"))
_TABLE = records_kind(
    "a table of results", ("SCORE", "QUALITY", "IMAGE"), ("scored", "poor", "read")
)


class _NothingReadError(Exception):
    """Abandons the writing of a file."""


class Destination:
    """Where a command's results go, from `open_destination`. `file` is None for stdout."""

    def __init__(self, output: Output, file: OutputFile | None, is_from_saved: bool) -> None:
        self.file, self.format = file, output.format
        self._output, self._is_from_saved = output, is_from_saved

    def write(
        self, results: Iterable[Result], filters: Filters, columns: Sequence[str], verdict: Verdict
    ) -> None:
        """Filter, sort and write. A file is replaced only once the last result has come.

        Args:
            results: Those that count for the summary come through `verdict.watch`.
            filters: Which to show.
            columns: For CSV, from `iqa_core.presentation.rows.columns`.
            verdict: Gives the table its summary. If it saw no readable image, an old file stays.
        """
        is_list = self.format == OutputFormat.PATHS
        shown = select(_without_shards(results, verdict) if is_list else results, filters, is_list)
        try:
            if self.file is None:
                self._text_format(columns, verdict).write(shown, sys.stdout)
                return
            if self.format == OutputFormat.PARQUET:
                with self.file.replacing() as partial:
                    dump_parquet(shown, partial)
                    self._check_read(verdict)
            else:
                with self.file.open_text() as stream:
                    self._text_format(columns, verdict).write(shown, stream)
                    self._check_read(verdict)
            if not self.file.is_stream:
                log_path(self.file.path).unlink(missing_ok=True)  # it was of the old results
        except _NothingReadError:
            verdict.has_left_output = True
        except BrokenPipeError:
            raise leave_closed_pipe() from None

    def _check_read(self, verdict: Verdict) -> None:
        # Where saved results were all left out, an old list must not stand for the empty one.
        if self.file and self.file.has_content and not (verdict.readable or self._is_from_saved):
            raise _NothingReadError

    def _text_format(self, columns: Sequence[str], verdict: Verdict) -> formats.Format:
        for_terminal = self.file is None and sys.stdout.isatty()
        return {
            OutputFormat.TABLE: formats.Table(verdict.summary),
            OutputFormat.JSONL: formats.JsonLines(),
            OutputFormat.JSON: formats.Json(),
            OutputFormat.CSV: formats.Csv(columns, for_terminal),
            OutputFormat.PATHS: formats.Paths("\0" if self._output.null else "\n", for_terminal),
        }[self.format]


@contextlib.contextmanager
def open_destination(output: Output, inputs: Inputs) -> Iterator[Destination]:
    """Check and lock `-o`, if it was given, before the work starts. Raises `OutputError`."""
    if output.out is None:
        yield Destination(output, None, is_from_saved=False)
        return
    if not (output.form or output.null):
        check_suffix(output.out)
    if output.format == OutputFormat.PARQUET:
        try:
            require_extra()
        except ImageError as error:
            raise OutputError(f"{output.out}: {error}") from error
    kind = {
        OutputFormat.TABLE: _TABLE,
        OutputFormat.PATHS: OutputKind("a list of images", _lists_images),
    }.get(output.format, OutputKind(_TEXT_RECORDS.name, _holds_records))
    is_from_saved = any(os.path.getsize(file) for file in saved_results_among(inputs))
    with claim_output(output.out, kind, inputs.named) as file:
        yield Destination(output, file, is_from_saved)


def _holds_records(path: Path) -> bool:
    if _TEXT_RECORDS.matches(path) or holds_parquet_results(path):
        return True
    with path.open("rb") as file:
        head = file.read(_HEAD_CHARACTERS)
    is_cut_in_first_line = b"\n" not in head and head.startswith((b'{"', b'"'))
    return is_cut_in_first_line and log_path(path).exists()


def _lists_images(path: Path) -> bool:
    with open_text(path) as file:
        try:
            *lines, _ = re.split("[\n\0]", file.read(_HEAD_CHARACTERS))
        except UnicodeError:
            return False
    return bool(lines) and all(by_suffix(line) or os.path.exists(line) for line in lines)


def _without_shards(results: Iterable[Result], verdict: Verdict) -> Iterator[Result]:
    """Leave out the rows of shards, whose path would stand for the good rows too."""
    rows = itertools.count()
    for result in results:
        if result.key is None:
            yield result
        elif not next(rows):
            verdict.notes.append(
                f"note: images in archives and tables, such as {result.path}, have no path to "
                "list; use --keep-into, or --format csv for their keys"
            )
