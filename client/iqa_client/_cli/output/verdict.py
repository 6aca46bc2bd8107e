"""What a run's results add up to: its messages, its summary and its exit status."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NoReturn

import typer

from iqa_client._cli.output.selection import rank
from iqa_client._result import Result, describe_source
from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain
from iqa_core.presentation.grades import is_poor
from iqa_core.presentation.wording import fault_labels, label_name

_MAX_FAULTS_NAMED = 5


class Verdict:
    """Reports each error as it passes, and keeps the counts and the exit status."""

    def __init__(self, fail_under: float | None = None) -> None:
        self.status, self.count, self._fail_under = Status.FINE, 0, fail_under
        self._scored = self._poor = self._unreadable = 0
        self._faults: Counter[str] = Counter()
        self.notes: list[str] = []
        """Printed last, where a long table cannot scroll them away."""
        self.has_left_output = False
        """Whether an earlier output stays, because nothing could be read."""

    @property
    def is_gate(self) -> bool:
        return self._fail_under is not None

    @property
    def readable(self) -> int:
        return self.count - self._unreadable

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        for result in results:
            self.count += 1
            self._faults.update(fault_labels(result))
            if result.score is not None:
                self._scored += 1
                self._poor += is_poor(result.score)
            if result.error:
                complain(f"{describe_source(result)}: {result.error}")
                self._unreadable += 1
                self.status = max(self.status, Status.UNREADABLE)
            elif self._fail_under is not None and rank(result) < self._fail_under:
                self.status = max(self.status, Status.UNDER_THRESHOLD)
            yield result

    def summary(self, shown: int) -> str:
        """Return the lines that end a table of `shown` rows. They count what filters hid, too."""
        if not self.count:
            return ""
        counts = [f"{self._scored:,} scored", f"{self._poor:,} poor or bad (under 40)"]
        if empty := self.readable - self._scored:
            counts.append(f"{empty:,} with nothing to judge")
        counts.append(f"{self._unreadable:,} could not be read")
        lines = [", ".join(counts) + (f"; {shown:,} shown." if shown != self.readable else ".")]
        if commonest := self._faults.most_common(_MAX_FAULTS_NAMED):
            named = ", ".join(f"{label_name(label)} ({count:,})" for label, count in commonest)
            lines.append(printable(f"Commonest faults: {named}."))
        return "\n".join(lines) + "\n"

    def finish(self, written: Path | None = None) -> NoReturn:
        """End the command with the exit status. A person is told what went into `written`."""
        if self.has_left_output:  # the next step of a script must not take it for this run's
            self.notes.append(f"No image was read, so {written} is left as it was.")
            self.status = max(self.status, Status.USAGE)
        elif written and sys.stderr.isatty():
            typer.echo(self.summary(self.readable), err=True, nl=False)
            self.notes.append(f"Wrote {written}")
        for note in self.notes:
            typer.echo(printable(note), err=True)
        if not self.count and self._fail_under is not None:
            raise ValueError("no images were found, so --fail-under has checked nothing")
        if not self.count:
            typer.echo("No images were found.", err=True)
        raise typer.Exit(self.status)
