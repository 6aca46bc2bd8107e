"""Scoring into a journal: what it holds is reused, what has changed is replaced, the rest added."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from iqa_client._cli.output.selection import rank
from iqa_client._cli.resume.journal import Entry, Journal
from iqa_client._cli.resume.run_log import RunLog, Stamp, stamp_of
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_core.reading.folders import STDIN

_SAME_SCORE = 0.05  # processors differ by less


@dataclass
class _Visit:
    """An image of the journal's that this run has named."""

    stamp: Stamp | None
    is_stale: bool
    unused: deque[Entry]


class Recording:
    """`earlier` is what `journal.load` gave, or nothing for a fresh start."""

    def __init__(self, journal: Journal, log: RunLog, earlier: dict[str, list[Entry]]) -> None:
        self._journal, self._log, self._earlier = journal, log, earlier
        self._visits: dict[str, _Visit] = {}
        self._rescored: dict[str, list[Result]] = defaultdict(list)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._journal.opened():
            self._log.save()
            try:
                yield
            finally:
                self._replace_stale_records()

    def results(
        self, jobs: Iterable[Job], score: Callable[[Iterator[Job]], Iterable[Result]]
    ) -> Iterator[Result]:
        """One for each job, in order, whether from the journal or from `score`."""
        turns: deque[Entry | None] = deque()

        def unscored() -> Iterator[Job]:
            last = None
            for job in jobs:
                path = str(job.path)
                if path != last and path not in self._earlier:
                    self._log.note(path, stamp_of(path))
                turns.append(entry := self._take(path, job))
                last = path
                if entry is None:
                    yield job

        def from_journal() -> Iterator[Result]:
            while turns and (entry := turns.popleft()):
                yield self._journal.read(entry)

        for result in score(unscored()):
            yield from from_journal()
            visit = self._visits.get(str(result.path))
            if visit and visit.is_stale:
                self._rescored[str(result.path)].append(result)
            else:
                self._journal.append(result)
            yield result
        yield from from_journal()

    def others(self) -> Iterator[Result]:
        """The records of images that this run did not name. Ask after `results` has ended."""
        for path, entries in self._earlier.items():
            if path not in self._visits:
                yield from map(self._journal.read, entries)

    def _take(self, path: str, job: Job) -> Entry | None:
        if path not in self._earlier:
            return None
        if path not in self._visits:
            stamp = stamp_of(path)
            is_stale = self._is_stale(path, stamp)
            self._visits[path] = _Visit(
                stamp, is_stale, deque(() if is_stale else self._earlier[path])
            )
            if not is_stale:
                self._log.note(path, stamp)
        unused, plane = self._visits[path].unused, tuple(job.index.items())
        entry = next((entry for entry in unused if entry.plane == plane), None)
        if entry:
            unused.remove(entry)
        return entry

    def _is_stale(self, path: str, stamp: Stamp | None) -> bool:
        # An error costs little to meet again, and its cause, such as a missing extra, may be gone.
        first = self._earlier[path][0]
        if path == STDIN or (not first.plane and self._journal.read(first).error):
            return True
        if stamp is None:  # the image is gone, and its record is all that is left of it
            return False
        if path in self._log.stamps:
            return stamp != self._log.stamps[path]
        return self._log.adopted_at is None or stamp[1] > self._log.adopted_at

    def _replace_stale_records(self) -> None:
        """Until this is done their stamps stay as they were, so a kill loses only the work."""
        changes: dict[Entry, Sequence[Result]] = {}
        for path, results in self._rescored.items():
            entries = self._earlier[path]
            is_known_to_differ = self._log.stamps.get(path) not in (None, self._visits[path].stamp)
            if is_known_to_differ or not _agree([*map(self._journal.read, entries)], results):
                changes |= dict.fromkeys(entries, ()) | {entries[0]: results}
        if changes:
            self._journal.replace(changes)
        for path in self._rescored:
            self._log.note(path, self._visits[path].stamp)


def _agree(earlier: Sequence[Result], later: Sequence[Result]) -> bool:
    return len(earlier) == len(later) and all(
        (old.index, old.width, old.height, old.error)
        == (new.index, new.width, new.height, new.error)
        and abs(rank(old) - rank(new)) <= _SAME_SCORE
        for old, new in zip(earlier, later, strict=True)
    )
