"""A journal for a command that writes nothing until it has seen every image, as `groups` does."""

import contextlib
import dataclasses
import json
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from iqa_client._cli.resume.journal import Journal, Span
from iqa_client._cli.resume.resuming import check_settings, partial_path, remove_partial
from iqa_client._cli.run_log import RunLog
from iqa_client._fingerprint import content_id, file_id
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.base.outputs import OutputFile


class Checkpoint:
    """Each image's result, with what else the command needs of it. Threads may share one."""

    def __init__(self, journal: Journal | None, log: RunLog | None, resume: bool) -> None:
        self._journal, self._log, self._lock = journal, log, threading.Lock()
        self._earlier: dict[tuple[str, object], Span] = {
            (name, span.plane): span  # the latest, where a file was scored twice
            for name, spans in (journal.load() if journal and resume else {}).items()
            for span in spans
        }
        self.is_used = False

    def get(self, job: Job) -> tuple[Result, dict[str, Any]] | None:
        """Return what `add` was given for this job in an earlier run, unless the file changed."""
        span = self._earlier.get((file_id(str(job.path)), tuple(job.index.items())))
        if not (span and self._journal and job.fingerprint):
            return None
        (result,) = self._journal.read(span)
        if content_id(result.fingerprint or "") != content_id(job.fingerprint):
            return None
        self.is_used = True
        result = dataclasses.replace(result, path=job.path, fingerprint=job.fingerprint)
        return result, self._journal.read_extra(span)

    def add(self, result: Result, extra: Mapping[str, Any]) -> None:
        """Keep a result and `extra`, which JSON must be able to hold. An error is not kept."""
        if result.error or not (self._journal and self._log):
            return
        with self._lock:
            if not self._journal.is_open:
                self._journal.open()
                self._log.save()
            self.is_used = True
            self._journal.append(result, extra)

    def close(self) -> None:
        with self._lock:
            if self._journal:
                self._journal.close()
            self._journal = None  # after Ctrl-C, threads may still be finishing their images


@contextlib.contextmanager
def open_checkpoint(
    file: OutputFile | None, model: str, settings: Mapping[str, Any], resume: bool
) -> Iterator[Checkpoint]:
    """Keep results in `FILE.partial` until the block succeeds.

    Args:
        file: The output. With none, or a pipe, nothing is kept.
        model: As in `Result.model`.
        settings: By flag, those that change a result and are not at their defaults.
        resume: Whether to use what an interrupted run left.

    Raises:
        IqaError: With `resume`, if that run had another model or other settings.
    """
    if file is None or file.is_stream:
        yield Checkpoint(None, None, resume=False)
        return
    partial = partial_path(file.path)
    log = RunLog(partial, json.loads(json.dumps({"groups": True, **settings})))
    if resume := resume and partial.exists():
        earlier_log = RunLog.read(partial)
        check_settings(file.path, earlier_log.settings if earlier_log else {}, log.settings)
    with contextlib.closing(Checkpoint(Journal(partial, model), log, resume)) as checkpoint:
        yield checkpoint
    if checkpoint.is_used:
        remove_partial(partial)
