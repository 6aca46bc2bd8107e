"""What a run with `-o` starts from. With `--resume` it keeps every record, or refuses."""

import contextlib
import hashlib
import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_client._cli.options import Inputs, OutputFormat
from iqa_client._cli.output.formats import Csv, JsonLines
from iqa_client._cli.resume.journal import Journal, check_model, form_with_header, refusal
from iqa_client._cli.resume.recording import Recording
from iqa_client._cli.resume.run_log import RunLog
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_core.base.errors import IqaError
from iqa_core.base.files import replacing
from iqa_core.base.text import printable

_ADVICE = "name another file, or leave out --resume to replace it"
_FIRST_BYTE = {OutputFormat.JSON: b"[", OutputFormat.JSONL: b"{", OutputFormat.CSV: b'"'}


@dataclass(frozen=True)
class Run:
    """All that decides what `file` will hold."""

    file: Path
    format: OutputFormat
    columns: Sequence[str]
    model: str
    inputs: Inputs
    settings: dict[str, Any]
    """By flag, those that change a record or drop one and are not at their defaults."""
    keeps: Callable[[list[Result]], bool] | None
    """Whether all of some results would be written. None if all always are, in their order."""

    @property
    def grows(self) -> bool:
        """Whether `file` is its own journal. Other outputs mean something only when whole."""
        return self.keeps is None and self.format in (OutputFormat.CSV, OutputFormat.JSONL)


def waiting_room(file: Path) -> Path:
    """Where results wait until an output that must be whole can be written."""
    return file.with_name(f"{file.name}.partial")


def model_to_resume(file: Path, model: str) -> str:
    """The version that `file` was scored with, if `model` is just its name; else `model`."""
    for saved in filter(Path.is_file, (waiting_room(file), file)):
        with contextlib.suppress(IqaError, StopIteration):
            earlier = next(read_results(saved)).model
            return earlier if earlier.partition("@")[0] == model else model
    return model


def start(run: Run, resume: bool) -> tuple[Recording, bool]:
    """The recording, and whether it is in the waiting room and not in `run.file` itself.

    Raises:
        IqaError: With `resume`, if going on would mix unlike results or lose some.
    """
    waiting = waiting_room(run.file)
    log = RunLog(run.file, json.loads(json.dumps(run.settings)), _digest(run.inputs))
    found = [
        path for path in (waiting, run.file) if resume and path.exists() and path.stat().st_size
    ]
    waits = not run.grows or waiting in found
    columns = run.columns if run.format == OutputFormat.CSV and not waits else None
    journal = Journal(waiting if waits else run.file, run.model, columns)
    earlier_log = RunLog.read(run.file) if found else None
    if not found:
        if not waits:
            waiting.unlink(missing_ok=True)  # of another run, which this one replaces
        return Recording(journal, log, {}), waits
    if earlier_log:
        _check_settings(run.file, earlier_log.settings, log.settings)
        log.stamps, log.adopted_at = earlier_log.stamps, earlier_log.adopted_at
    else:
        log.adopted_at = found[0].stat().st_mtime_ns
    if waits and waiting not in found:
        if run.format in _FIRST_BYTE:
            _reopen(run, waiting)
        elif earlier_log and earlier_log.inputs == log.inputs:  # the same command, run again
            return Recording(journal, log, {}), waits
        else:
            cause = f"it is finished, and the format '{run.format}' has no records to go on from"
            raise refusal(run.file, f"{cause}; {_ADVICE}")
    earlier = journal.load()
    if earlier and not earlier_log:
        note = f"{found[0]} does not say how it was scored; the options are taken to be the same"
        print(f"note: {printable(note)}", file=sys.stderr)
    return Recording(journal, log, earlier), waits


def _check_settings(file: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    for flag in sorted(earlier.keys() | now.keys()):
        if earlier.get(flag) != now.get(flag):
            was, asked = _spell(flag, earlier.get(flag)), _spell(flag, now.get(flag))
            raise refusal(file, f"it was made {was}, and this run is {asked}; {_ADVICE}")


def _spell(flag: str, value: Any) -> str:
    if value is None:
        return f"without {flag}"
    values = [] if value is True else value if isinstance(value, list) else [value]
    return " ".join(["with", flag, *(f"{v:g}" if isinstance(v, float) else str(v) for v in values)])


def _reopen(run: Run, waiting: Path) -> None:
    """Copy a finished file's records to the waiting room, from where all will be written again."""
    with run.file.open("rb") as file:
        first_line = file.readline()
    if run.format == OutputFormat.CSV:
        form_with_header(Csv(run.columns), first_line, run.file)
    elif not first_line.startswith(_FIRST_BYTE[run.format]):
        raise refusal(run.file, "it holds no results in this format")
    results = list(read_results(run.file))
    for result in results:
        check_model(result, run.model, run.file)
    if run.keeps and not run.keeps(results):
        raise refusal(run.file, f"this run's filters would drop some of its records; {_ADVICE}")
    with replacing(waiting) as partial, partial.open("w") as stream:
        stream.writelines(map(JsonLines().render, results))


def _digest(inputs: Inputs) -> str:
    return hashlib.sha256(json.dumps([inputs.paths, inputs.files_from]).encode()).hexdigest()
