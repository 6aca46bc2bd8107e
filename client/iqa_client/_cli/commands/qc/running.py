"""`iqa-client qc`: from paths to verdicts and their files."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._cli.commands.qc import formats
from iqa_client._cli.field_flags import Layout, list_paths
from iqa_client._cli.options import Inputs
from iqa_core.base.outputs import claim_output, marked_kind, records_kind
from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain, leave_closed_pipe
from iqa_core.measures.plates.fields import axis_name
from iqa_core.measures.qc.judging import judge_fields
from iqa_core.measures.qc.limits import LIMITS_FILE, SHARES, QcLimits
from iqa_core.measures.qc.running import OnProgress, measure_files

_RESULTS = records_kind(
    "a file of QC results",
    ("path", "status", "findings", "measures"),
    ("status", "causes", "blur_limit"),
    ("STATUS", "FIELD", "CAUSES"),
)
_WELLS = records_kind("a QC summary of wells", ("well", "usable", "uneven_illumination"))
_PAGE = marked_kind("a QC report", b'name="iqa-qc-format"')


@dataclass(frozen=True)
class OutputPaths:
    form: str
    records: Path | None
    wells: Path | None
    page: Path | None
    limits: Path | None


def read_limits(file: Path | None, settings: list[str]) -> QcLimits:
    """The limits of `--limits`, with each `--limit` applied in turn. Raises `ValueError`."""
    limits = QcLimits.load(file) if file else QcLimits()
    for setting in settings:
        target, _, text = (part.strip() for part in setting.rpartition("="))
        channel, _, name = (part.strip() for part in target.rpartition(":"))
        try:
            scale = 100 if text.endswith("%") and name in SHARES else 1
            number = text.removesuffix("%") if scale > 1 else text
            change = {name.lower(): None if text.lower() == "off" else float(number) / scale}
        except ValueError:
            example = "as in blur=3.5, saturated=2% or DAPI:blob=off"
            raise ValueError(f"--limit {setting}: give a name and a number, {example}") from None
        limits = limits.overridden_by({channel: change} if channel else change)
    return limits


def judge_and_write(
    inputs: Inputs, layout: Layout, limits: QcLimits, outputs: OutputPaths
) -> Status:
    """Judge the fields, write the outputs, and return the exit status."""
    paths = list_paths(inputs)
    with contextlib.ExitStack() as claims:
        records, wells, page, limits_file = (
            claims.enter_context(claim_output(path, kind, [*paths, inputs.files_from]))
            if path
            else None
            for path, kind in [
                (outputs.records, _RESULTS),
                (outputs.wells, _WELLS),
                (outputs.page, _PAGE),
                (outputs.limits, LIMITS_FILE),
            ]
        )
        groups, options = layout.groups(paths), layout.options()
        if not groups:
            raise ValueError("no images were found")
        with _progress_bar() as progress:
            measured = measure_files(groups, options, axis_name(layout.along), progress)
            run = judge_fields(measured, limits)
        for record in run:
            if record.error:
                complain(f"{formats.describe_source(record)}: {record.error}")
        was_read = any(record.status for record in run)  # if not, earlier outputs stay
        for output, write in (records, formats.WRITERS[outputs.form]), (wells, formats.write_wells):
            if output and (was_read or not output.has_content):
                with output.open_text() as stream:
                    write(run, stream)
        if limits_file and was_read:
            run.limits.write(limits_file)
        if page and was_read:
            from iqa_client._cli.commands.qc.page import write_page

            write_page(run, options, page)
    try:
        if not records:
            formats.WRITERS[outputs.form](run, sys.stdout)
            sys.stdout.flush()
    except BrokenPipeError:
        raise leave_closed_pipe() from None
    if was_read and (records or outputs.form != "table"):
        print(formats.summary(run), file=sys.stderr)
    for note in run.notes:
        print(f"warning: {printable(note)}", file=sys.stderr)
    if any(record.error for record in run):
        return Status.UNREADABLE
    return Status.UNDER_THRESHOLD if any(record.findings for record in run) else Status.FINE


@contextlib.contextmanager
def _progress_bar() -> Iterator[OnProgress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    import rich.console
    import rich.progress

    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Fields", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
