"""What a run with `-o` starts from. With `--resume` it keeps every record, or refuses."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_client._cli.options import Inputs, OutputFormat
from iqa_client._cli.output.formats import Csv, JsonLines
from iqa_client._cli.resume.journal import Journal, check_model, csv_with_header, refusal
from iqa_client._cli.resume.recording import Recording
from iqa_client._cli.run_log import RunLog, log_path
from iqa_client._fingerprint import file_id
from iqa_client._result import Result
from iqa_client._saved import read_results
from iqa_core.base.errors import IqaError
from iqa_core.base.files import hidden_sibling, replacing
from iqa_core.base.outputs import OutputFile
from iqa_core.base.text import print_note

_ADVICE = "name another file, or leave out --resume to replace it"
_FIRST_BYTE = {
    OutputFormat.JSON: b"[",
    OutputFormat.JSONL: b"{",
    OutputFormat.CSV: b'"',
    OutputFormat.PARQUET: b"P",
}
_MAX_NAME_BYTES = 255


@dataclass(frozen=True)
class Run:
    """All that decides what `file` will hold."""

    file: OutputFile
    format: OutputFormat
    columns: Sequence[str]
    model: str
    inputs: Inputs
    settings: dict[str, Any]
    """By flag, those that change a record or drop one and are not at their defaults."""
    keeps_all: Callable[[Iterable[Result]], bool] | None
    """Whether all of some results would be written. None if all always are, in their order."""


@dataclass(frozen=True)
class Session:
    """A run under way."""

    recording: Recording
    is_staged: bool
    """Whether the records go to the partial file, so that the caller has to write the output."""
    has_same_settings: bool
    """Whether this continues a run that is known to have had these settings."""


def partial_path(file: Path) -> Path:
    """Return where results wait until `file` can be written whole: `FILE.partial`, as a rule."""
    for suffix in ("partial", *(f"{n}.partial" for n in range(2, 100))):
        path = file.with_name(f"{file.name}.{suffix}")
        if len(os.fsencode(path.name)) > _MAX_NAME_BYTES:
            break
        if not os.path.lexists(path) or _is_ours(path):
            return path
    return hidden_sibling(file, "partial")


def remove_partial(path: Path) -> None:
    log_path(path).unlink(missing_ok=True)
    path.unlink(missing_ok=True)


def model_to_resume(file: Path, model: str) -> str:
    """Return the version that `file` was scored with, if `model` is just its name; else `model`."""
    for saved in filter(Path.is_file, (partial_path(file), file)):
        with contextlib.suppress(IqaError, StopIteration):
            earlier = next(read_results(saved)).model
            return earlier if earlier.partition("@")[0] == model else model
    return model


@contextlib.contextmanager
def start(run: Run, resume: bool) -> Iterator[Session]:
    """Begin or resume a run. If the block succeeds, its partial file is removed.

    Raises:
        IqaError: With `resume`, if going on would mix unlike results or lose some.
    """
    file, partial = run.file.path, partial_path(run.file.path)
    existing = [path for path in (partial, file) if path.exists() and path.stat().st_size]
    source = existing[0] if resume and existing else None
    # Earlier results stay until the new ones are whole, as do outputs that mean nothing in part.
    can_grow = run.keeps_all is None and run.format in (OutputFormat.CSV, OutputFormat.JSONL)
    is_staged = not can_grow or bool(existing and source != file)
    columns = run.columns if run.format == OutputFormat.CSV and not is_staged else None
    journal = Journal(partial if is_staged else file, run.model, columns)
    log = RunLog(journal.path, json.loads(json.dumps(run.settings)), _digest(run.inputs))
    # Release 0.2 kept a partial file's log under the name of the output.
    earlier_log = (RunLog.read(source) or RunLog.read(file)) if source else None
    if earlier_log:
        check_settings(file, earlier_log.settings, log.settings)
        log.stamps, log.finished = earlier_log.stamps, earlier_log.finished
        log.adopted_at = earlier_log.adopted_at
    elif source:
        log.adopted_at = source.stat().st_mtime_ns
    is_reopened = is_staged and source == file
    if is_reopened and run.format in _FIRST_BYTE:
        _reopen(run, partial, log)
    elif is_reopened and earlier_log and earlier_log.inputs == log.inputs:  # the same command
        source = None
    elif is_reopened:
        cause = f"it is finished, and the format '{run.format}' has no records to resume from"
        raise refusal(file, f"{cause}; {_ADVICE}")
    earlier = journal.load() if source else {}
    log.finished = {path: n for path, n in log.finished.items() if file_id(path) in earlier}
    if earlier and not earlier_log:
        print_note(f"{source} does not say how it was scored; the options are taken to be the same")
    recording = Recording(journal, log, earlier, is_deferred=bool(existing))
    try:
        with recording.running():
            yield Session(recording, is_staged, has_same_settings=bool(earlier and earlier_log))
    except BaseException:
        if partial.exists() and not partial.stat().st_size:
            remove_partial(partial)
        raise
    finally:
        if is_reopened and not recording.has_begun:
            remove_partial(partial)
    if is_staged and recording.has_begun:
        with contextlib.suppress(FileNotFoundError):
            log_path(partial).replace(log_path(file))
        partial.unlink()


def check_settings(file: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    """Raise `IqaError`, naming a flag, if a run's settings differ from those that it resumes."""
    for flag in sorted(earlier.keys() | now.keys()):
        if earlier.get(flag) != now.get(flag):
            was, is_now = _describe(flag, earlier.get(flag)), _describe(flag, now.get(flag))
            raise refusal(file, f"it was made {was}, and this run is {is_now}; {_ADVICE}")


def _describe(flag: str, value: Any) -> str:
    if value is None:
        return f"without {flag}"
    values = [] if value is True else value if isinstance(value, list) else [value]
    return " ".join(["with", flag, *(f"{v:g}" if isinstance(v, float) else str(v) for v in values)])


def _is_ours(path: Path) -> bool:
    """Whether a run left `path`. A user's file of that name is neither read nor removed."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as stream:
        line = stream.readline(1 << 16)
    if not line or log_path(path).exists():
        return b'{"path": '.startswith(line[:9])
    # Releases before 0.3 gave it no log of its own, and their records no fingerprint.
    return line.startswith(b'{"path": ') and b'"model": ' in line and b"fingerprint" not in line


def _reopen(run: Run, partial: Path, log: RunLog) -> None:
    """Copy a finished file's records to the partial file, from where all will be written again."""
    file = run.file.path
    with file.open("rb") as stream:
        first_line = stream.readline(1 << 16)
    if run.format == OutputFormat.CSV:
        csv_with_header(Csv(run.columns), first_line, file)
    elif not first_line.startswith(_FIRST_BYTE[run.format]):
        raise refusal(file, "it holds no results in this format")
    if run.keeps_all and not run.keeps_all(read_results(file)):
        raise refusal(file, f"this run's filters would drop some of its records; {_ADVICE}")
    with replacing(partial) as copy, copy.open("w", newline="") as text:
        for result in read_results(file):
            check_model(result, run.model, file)
            text.write(JsonLines().render(result))
            if result.key is not None:  # after filters, these are not a shard's first rows
                log.stamps.setdefault(str(result.path), (0, 0))
                log.finished.setdefault(str(result.path), 0)
        log.save()


def _digest(inputs: Inputs) -> str:
    return hashlib.sha256(json.dumps([inputs.paths, inputs.files_from]).encode()).hexdigest()
