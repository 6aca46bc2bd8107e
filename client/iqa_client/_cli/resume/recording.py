"""Scoring into a journal: what it holds is reused, what has changed is replaced, the rest added."""

import contextlib
import itertools
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

from iqa_client._cli.resume.journal import Journal, Span, read_chunks
from iqa_client._cli.run_log import RunLog
from iqa_client._datasets import Input
from iqa_client._fingerprint import Stamp, file_id, matches
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.reading.folders import STDIN

_SCORE_TOLERANCE = 0.05  # processors differ by less


@dataclass
class _Replacement:
    """The new records of a file whose old ones are stale. They wait in the spool."""

    old: list[Span]
    to_confirm: deque[Result] | None
    """Old records with no fingerprint, which stay as they are if the new ones all agree."""
    extents: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class _Visit:
    """One mention of a file or a shard in this run."""

    source: Input
    stamp: Stamp | None
    replacement: _Replacement | None = None
    start: int | None = None
    """Where its new records begin in the spool."""
    count: int = 0
    has_failed: bool = False
    """Whether the file as a whole gave an error."""


@dataclass(frozen=True)
class _Replay:
    span: Span
    path: str
    """As this run spells it."""


@dataclass(frozen=True)
class _End:
    visit: _Visit


class Recording:
    """Writes a run's results to a journal, and takes from it those that an earlier run left.

    Args:
        journal: Not yet open.
        log: Not yet saved.
        earlier: What `journal.load` gave, or nothing for a fresh start.
        is_deferred: Whether to leave journal and log untouched until an image has been read.
    """

    def __init__(
        self, journal: Journal, log: RunLog, earlier: dict[str, list[Span]], is_deferred: bool
    ) -> None:
        self._journal, self._log, self._is_deferred = journal, log, is_deferred
        self._unvisited = earlier
        self._unused: dict[str, list[Span]] = {}
        self._replacements: dict[str, _Replacement] = {}
        self._rescored: list[_Visit] = []
        self._replayed_shards: set[str] = set()
        self._deferred: list[Callable[[], None]] = []
        # What the consumer is to do next: replay a span, take a visit's next result, or end one.
        self._steps: deque[_Replay | _Visit | _End] = deque()
        self._spool: BinaryIO

    @property
    def has_begun(self) -> bool:
        return self._journal.is_open

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with tempfile.TemporaryFile(dir=self._journal.path.resolve().parent) as self._spool:
            try:
                if not self._is_deferred:
                    self._begin()
                yield
            finally:
                self._journal.close()
                if self.has_begun:
                    self._replace_stale_records()

    def results(
        self,
        sources: Iterable[Input],
        jobs_of: Callable[[Input], Iterator[Job]],
        score: Callable[[Iterator[Job]], Iterable[Result]],
    ) -> Iterator[Result]:
        """Yield a result for each job of `sources`, in order, from the journal or from `score`."""
        for result in score(job for source in sources for job in self._plan(source, jobs_of)):
            yield from self._catch_up()
            visit = self._steps.popleft()
            assert isinstance(visit, _Visit)
            self._record(visit, result)
            yield result
            yield from self._catch_up()
        yield from self._catch_up()

    def others(self) -> Iterator[Result]:
        """Yield the records of files that this run did not name. Call after `results` has ended."""
        for span in itertools.chain.from_iterable(self._unvisited.values()):
            yield from self._journal.read(span)

    def is_replayed(self, path: str) -> bool:
        """Whether a shard was finished by an earlier run, and has not changed since."""
        return file_id(path) in self._replayed_shards

    def _plan(self, source: Input, jobs_of: Callable[[Input], Iterator[Job]]) -> Iterator[Job]:
        """Yield the jobs of `source` that need scoring, and queue the steps for all of them."""
        name = file_id(source.path)
        visit = _Visit(source, source.stamp())
        if spans := self._unvisited.pop(name, None):
            self._check(name, visit, spans)
        visit.replacement, unused = self._replacements.get(name), self._unused.get(name, [])
        jobs: Iterator[Job]
        if source.is_shard and unused:
            visit.count = sum(span.records for span in unused)
            is_finished = self._finished_count(unused) == visit.count
            self._replay(source, unused, len(unused))
            if is_finished:
                self._replayed_shards.add(name)
                return
            position = itertools.count(1)
            done = visit.count  # an unfinished shard's records are its first rows
            jobs = (job for job in jobs_of(source) if job.key is None or next(position) > done)
        elif unused and (unused[0].plane == () or not visit.stamp):  # one image, or it is gone
            self._replay(source, unused, 1 if unused[0].plane == () else len(unused))
            return
        else:
            jobs = jobs_of(source)
        planes, used = {span.plane: span for span in reversed(unused)}, set()
        for job in jobs:
            if span := planes.pop(tuple(job.index.items()), None):
                used.add(span)
                self._steps.append(_Replay(span, source.path))
            else:
                self._steps.append(visit)
                yield job
        unused[:] = [span for span in unused if span not in used]
        self._steps.append(_End(visit))

    def _replay(self, source: Input, unused: list[Span], count: int) -> None:
        self._steps.extend(_Replay(span, source.path) for span in unused[:count])
        del unused[:count]

    def _check(self, name: str, visit: _Visit, spans: list[Span]) -> None:
        """Decide whether a file's records are reused or replaced."""
        firsts = [next(self._journal.read(span)) for span in spans]
        versions = {(one.path, one.fingerprint): one for one in firsts}.values()
        is_stale = (
            visit.source.path == STDIN
            or any(map(_is_file_error, firsts))  # its cause, such as a missing extra, may be gone
            or (visit.source.is_shard and self._lacks_rows(spans))
            # A file that is gone keeps its records.
            or (visit.stamp and any(self._has_changed(one, visit) for one in versions))
        )
        if is_stale:
            is_unknown = not any(one.fingerprint or one.key is not None for one in firsts)
            self._replacements[name] = _Replacement(spans, deque(firsts) if is_unknown else None)
            return
        self._unused[name] = spans
        if not firsts[0].fingerprint:
            self._defer(lambda: self._log.append(str(firsts[0].path), visit.stamp))

    def _lacks_rows(self, spans: list[Span]) -> bool:
        """Whether a shard's records may be other than all its rows, or its first ones."""
        count = self._finished_count(spans)
        if count is None:
            return self._log.adopted_at is not None
        return count != sum(span.records for span in spans)

    def _has_changed(self, result: Result, visit: _Visit) -> bool:
        assert visit.stamp
        if result.fingerprint:
            return not matches(result.fingerprint, visit.source.path, visit.stamp)
        if result.path in self._log.stamps:
            return visit.stamp != self._log.stamps[result.path]
        return self._log.adopted_at is None or visit.stamp[1] > self._log.adopted_at

    def _finished_count(self, spans: list[Span]) -> int | None:
        return self._log.finished.get(str(next(self._journal.read(spans[-1])).path))

    def _catch_up(self) -> Iterator[Result]:
        """Take the steps that come before the next result that is scored."""
        while self._steps and not isinstance(step := self._steps[0], _Visit):
            self._steps.popleft()
            if isinstance(step, _End):
                self._end(step.visit)
                continue
            for result in self._journal.read(step.span):
                if not result.error:
                    self._begin()
                yield replace(result, path=step.path)

    def _record(self, visit: _Visit, result: Result) -> None:
        visit.count += 1
        visit.has_failed |= _is_file_error(result)
        if not result.error:
            self._begin()
        if not (replacement := visit.replacement):
            self._defer(lambda: self._journal.append(result))
            return
        if visit.start is None:
            visit.start = self._spool.tell()
        self._spool.write(self._journal.render(result))
        old = replacement.to_confirm
        if not (old and _agree(old.popleft(), result)):
            replacement.to_confirm = None

    def _end(self, visit: _Visit) -> None:
        if visit.replacement:
            end = self._spool.tell()
            visit.replacement.extents.append((end if visit.start is None else visit.start, end))
            self._rescored.append(visit)
        else:
            self._defer(lambda: self._log_visit(visit))

    def _log_visit(self, visit: _Visit) -> None:
        is_finished = visit.source.is_shard and not visit.has_failed
        self._log.append(visit.source.path, visit.stamp, visit.count if is_finished else None)

    def _defer(self, write: Callable[[], None]) -> None:
        if self.has_begun:
            write()
        else:
            self._deferred.append(write)

    def _begin(self) -> None:
        if not self.has_begun:
            self._journal.open()
            self._log.save()
            for write in self._deferred:
                write()
            self._deferred.clear()

    def _replace_stale_records(self) -> None:
        """Swap in the files that were scored again to their end. A kill loses only that work."""
        changes: dict[Span, Iterable[bytes]] = {}
        for replacement in self._replacements.values():
            if replacement.extents and replacement.to_confirm != deque():
                chunks = [read_chunks(self._spool, *extent) for extent in replacement.extents]
                changes |= dict.fromkeys(replacement.old, ())
                changes[replacement.old[0]] = itertools.chain(*chunks)
        if changes:
            self._journal.replace(changes)
        for visit in self._rescored:
            self._log_visit(visit)


def _is_file_error(result: Result) -> bool:
    return bool(result.error) and result.key is None and not result.index


def _agree(old: Result, new: Result) -> bool:
    def outline(result: Result) -> tuple[object, ...]:
        size = result.width, result.height
        return result.path, result.index, size, result.error, result.score is None

    difference = abs((old.score or 0) - (new.score or 0))
    return outline(old) == outline(new) and difference <= _SCORE_TOLERANCE
