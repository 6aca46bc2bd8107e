"""Sending results to stdout or to a file, through the filters."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from iqa_client._cli.options import Filters, Output, OutputFormat
from iqa_client._cli.output import formats
from iqa_client._cli.output.selection import select
from iqa_client._cli.output.verdict import Verdict
from iqa_client._result import Result
from iqa_core.base.files import replacing
from iqa_core.commands.running import leave_closed_pipe

_AS_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""}


def write_results(
    results: Iterable[Result],
    output: Output,
    filters: Filters,
    columns: Sequence[str],
    verdict: Verdict,
) -> None:
    """Filter, sort and write. A file is replaced only once the last result has come.

    Args:
        results: Those that count for the summary come through `verdict.watch`.
        output: Where to, and in which format.
        filters: Which to show.
        columns: For CSV, from `iqa_core.presentation.rows.columns`.
        verdict: Gives the table its summary.
    """
    form, file = _make_format(output, columns, verdict), output.out
    try:
        shown = select(results, filters, whole_files=output.format == OutputFormat.PATHS)
        if file is None:
            form.write(shown, sys.stdout)
        elif file.exists() and not file.is_file():  # a pipe or a device
            with file.open("w", **_AS_TEXT) as stream:
                form.write(shown, stream)
        else:
            # It has no name, so a kill in the hours that this may take leaves nothing behind.
            with tempfile.TemporaryFile("w+", dir=_folder_of(file), **_AS_TEXT) as spool:
                form.write(shown, spool)
                spool.seek(0)
                with replacing(file) as partial, partial.open("w", **_AS_TEXT) as stream:
                    shutil.copyfileobj(spool, stream)
    except BrokenPipeError:
        raise leave_closed_pipe() from None


def _folder_of(file: Path) -> Path:
    folder = file.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"{file}: its folder does not exist")
    return folder


def _make_format(output: Output, columns: Sequence[str], verdict: Verdict) -> formats.Format:
    for_terminal = output.out is None and sys.stdout.isatty()
    return {
        OutputFormat.TABLE: formats.Table(verdict.summary),
        OutputFormat.JSONL: formats.JsonLines(),
        OutputFormat.JSON: formats.Json(),
        OutputFormat.CSV: formats.Csv(columns, for_terminal),
        OutputFormat.PATHS: formats.Paths("\0" if output.null else "\n", for_terminal),
    }[output.format]
