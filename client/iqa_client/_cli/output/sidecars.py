"""`--xmp`: from results to sidecars, with an account of them on stderr."""

import itertools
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


def with_sidecars(results: Iterable[Result], flags: Sidecars, verdict: Verdict) -> Iterator[Result]:
    """Yield `results`, and with `--xmp` update each file's sidecar as they pass.

    A stack is rated by its best plane, and an unreadable file not at all.
    """
    if not flags.xmp:
        yield from results
        return
    from iqa_client._xmp import SidecarError, SidecarWriter

    writer = SidecarWriter(flags.full_names, flags.replace_ratings, flags.dry_run)
    counts: Counter[str] = Counter()
    for _, planes in itertools.groupby(results, lambda result: result.path):
        readable = []
        for result in planes:
            readable += [] if result.error else [result]
            yield result
        if not readable:
            continue
        try:
            for change in writer.update(max(readable, key=lambda r: (bool(r.best), rank(r)))):
                counts["new" if change.is_new else "updated" if change.edits else "unchanged"] += 1
                counts["kept"] += change.kept_rating
                if flags.dry_run and change.edits:
                    typer.echo(printable(_describe(change)), err=True)
        except SidecarError as error:
            complain(str(error))
            counts["failed"] += 1
            verdict.status = max(verdict.status, Status.UNREADABLE)
    verdict.notes.append(_summarise(counts, flags.dry_run))


def _describe(change: "Change") -> str:
    kept = "; your rating stays" if change.kept_rating else ""
    action = "create" if change.is_new else "update"
    return f"Would {action} {change.path}: {', '.join(change.edits)}{kept}"


def _summarise(counts: Counter[str], dry_run: bool) -> str:
    kinds = ["new", "updated", "unchanged", *["failed"] * bool(counts["failed"])]
    line = f"Sidecars: {', '.join(f'{counts[kind]:,} {kind}' for kind in kinds)}."
    if counts["kept"]:
        line += f" Your own rating stays in {counts['kept']:,} (see --replace-ratings)."
    return line + " This was a dry run: nothing was written." * dry_run
