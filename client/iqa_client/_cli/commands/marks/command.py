"""The options of `iqa-client marks`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli.sidecar_flags import DryRun, FullNames, ReplaceRatings


def marks(
    *,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A report's marks.json; or its keep.txt and reject.txt."
        ),
    ],
    full_names: FullNames = False,
    replace_ratings: ReplaceRatings = False,
    dry_run: DryRun = False,
) -> None:
    """Write the marks exported from a report to XMP sidecars, as picks and rejects."""
    from iqa_client._cli.commands.marks.reading import read_marks
    from iqa_client._cli.output.sidecars import SidecarTally
    from iqa_client._xmp import SidecarWriter

    marked, problems = read_marks(files)
    writer, tally = SidecarWriter(full_names, replace_ratings, dry_run), SidecarTally(dry_run)
    for problem in problems:
        tally.add_failure(problem)
    for path, mark in marked:
        tally.add(writer.mark(path, mark))
    typer.echo(tally.summary(), err=True)
    raise typer.Exit(tally.status)
