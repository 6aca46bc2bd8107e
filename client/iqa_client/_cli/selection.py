"""Which results are shown, in which order, and what they mean for the exit status."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NoReturn

import typer

from iqa_client._cli.options import Order
from iqa_core.commands.running import Status, complain
from iqa_core.pipeline.result import Result
from iqa_core.presentation.wording import place


@dataclass(frozen=True)
class Selection:
    below: float | None = None
    at_least: float | None = None
    distortions: tuple[str, ...] = ()
    order: Order | None = None

    def apply(self, results: Iterable[Result], whole_files: bool) -> Iterable[Result]:
        if self == Selection(order=self.order):
            kept = results
        else:
            kept = self._admit_files(results) if whole_files else filter(self._admits, results)
        return sorted(kept, key=_rank, reverse=self.order == Order.BEST) if self.order else kept

    def _admit_files(self, results: Iterable[Result]) -> Iterator[Result]:
        """One soft plane must not send a whole stack to `rm`."""
        for (_, is_stack), planes in itertools.groupby(results, lambda r: (r.path, bool(r.index))):
            if not is_stack:
                yield from filter(self._admits, planes)
            elif all(map(self._admits, stack := list(planes))):
                yield from stack

    def _admits(self, result: Result) -> bool:
        # An unreadable file is not known to be bad, and the list may be on its way to `rm`.
        return (
            not result.error
            and (self.below is None or _rank(result) < self.below)
            and (self.at_least is None or _rank(result) >= self.at_least)
            and (not self.distortions or result.distortion in self.distortions)
        )


class Verdict:
    """Reports each error as it passes, and keeps the exit status."""

    def __init__(self, fail_under: float | None = None) -> None:
        self.status, self.count, self._fail_under = Status.FINE, 0, fail_under

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        for result in results:
            self.count += 1
            if result.error:
                complain(f"{place(result)}: {result.error}")
                self.status = max(self.status, Status.UNREADABLE)
            elif self._fail_under is not None and _rank(result) < self._fail_under:
                self.status = max(self.status, Status.UNDER_THRESHOLD)
            yield result

    def finish(self) -> NoReturn:
        """End the command with the exit status."""
        if not self.count:
            typer.echo("No images were found.", err=True)
        raise typer.Exit(self.status)


def best_planes(results: Iterable[Result]) -> Iterator[Result]:
    """One result for each stack, and any plane's error."""
    for _, planes in itertools.groupby(results, lambda result: result.path):
        best = None
        for result in planes:
            if result.error or not result.index:
                yield result
            elif best is None or _rank(result) > _rank(best):
                best = result
        if best:
            yield best


def _rank(result: Result) -> float:
    """A blank image is under every threshold."""
    return -1 if result.score is None else result.score
