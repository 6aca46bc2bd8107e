"""`--xmp`: from results to sidecars, with an account of them on stderr."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import typer

from iqa_client._cli.output.selection import rank
from iqa_client._cli.output.verdict import Verdict
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client._result import Result
from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain

if TYPE_CHECKING:
    from iqa_client._xmp import Change


class SidecarTally:
    """Counts what became of sidecars, and reports errors and a dry run's changes."""

    def __init__(self, dry_run: bool) -> None:
        self._dry_run, self._counts = dry_run, Counter[str]()

    def add(self, changes: Iterable["Change"]) -> None:
        """Carry out one image's `changes`."""
        from iqa_client._xmp import SidecarError

        try:
            for change in changes:
                kind = "unchanged" if not change.edits else "new" if change.is_new else "updated"
                self._counts.update({kind: 1, "kept": change.kept_rating})
                if self._dry_run and change.edits:
                    typer.echo(printable(_describe(change)), err=True)
        except SidecarError as error:
            self.add_failure(str(error))

    def add_failure(self, message: str) -> None:
        complain(message)
        self._counts["failed"] += 1

    @property
    def status(self) -> Status:
        return Status.UNREADABLE if self._counts["failed"] else Status.FINE

    def summary(self) -> str:
        counts = self._counts
        kinds = ["new", "updated", "unchanged", *["failed"] * bool(counts["failed"])]
        line = f"Sidecars: {', '.join(f'{counts[kind]:,} {kind}' for kind in kinds)}."
        if counts["kept"]:
            line += f" Your own rating stays in {counts['kept']:,} (see --replace-ratings)."
        return line + " This was a dry run: nothing was written." * self._dry_run


def with_sidecars(results: Iterable[Result], flags: Sidecars, verdict: Verdict) -> Iterator[Result]:
    """Yield `results`, and with `--xmp` update each file's sidecar.

    A stack is rated by its best plane and a runner-up below its group's best, so these wait for
    the last result. An unreadable file is not rated, nor is a shard by one of its rows.
    """
    if not flags.xmp:
        yield from results
        return
    from iqa_client._xmp import SidecarWriter, stars_for

    writer = SidecarWriter(
        flags.full_names, flags.replace_ratings, flags.dry_run, flags.color_labels
    )
    tally = SidecarTally(flags.dry_run)
    deferred: dict[str | None, Result] = {}
    max_stars: dict[int | None, int] = {}
    for result in results:
        yield result
        if result.error or result.key is not None:
            continue
        if not result.index and result.group is None:
            tally.add(writer.update(result))
            continue
        planes = result, deferred.get(result.path, result)
        deferred[result.path] = max(planes, key=lambda plane: (bool(plane.best), rank(plane)))
        if result.best and result.group is not None and (stars := stars_for(result)):
            max_stars[result.group] = min(stars - 1, max_stars.get(result.group, stars))
    for result in deferred.values():
        tally.add(writer.update(result, None if result.best else max_stars.get(result.group)))
    verdict.status = max(verdict.status, tally.status)
    verdict.notes.append(tally.summary())


def _describe(change: "Change") -> str:
    kept = "; your rating stays" if change.kept_rating else ""
    action = "create" if change.is_new else "update"
    return f"Would {action} {change.path}: {', '.join(change.edits)}{kept}"
