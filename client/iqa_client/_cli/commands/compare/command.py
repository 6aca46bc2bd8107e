"""The options of `iqa-client compare`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client.connection_flags import Connection
from iqa_core.commands.flags import threshold


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def compare(
    *,
    a: Annotated[
        str, typer.Argument(metavar="A", help="Before: a folder, a shard or saved results.")
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="After: likewise.")],
    form: Annotated[Format, typer.Option("--format", help="Of the summary.")] = Format.TABLE,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="PAIRS.csv", dir_okay=False, help="Write each pair here."
        ),
    ] = None,
    fail_if_worse: Annotated[
        float | None,
        threshold("Exit 1 if B's mean is over N points lower, or an image went blank."),
    ] = None,
    reading: shared.Reading,
    model_options: shared.ModelOptions,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Say whether B is better than A. Images are paired by relative name, without the suffix.

    Exit status: 0 fine, 1 B failed --fail-if-worse, 2 wrong usage, 3 a file could not be read (the
    others are still compared), 4 the server failed. The highest wins.
    """
    import contextlib

    from iqa_client._cli.commands.compare import formats, running
    from iqa_client._cli.commands.compare.comparison import Comparison
    from iqa_core.base.outputs import claim_output
    from iqa_core.commands.running import Status, complain

    if out and out.suffix.lower() not in (".csv", ""):
        raise ValueError(f"{out}: the pairs are written as CSV, so its name must end in .csv")
    with claim_output(out, formats.PAIRS, [a, b]) if out else contextlib.nullcontext() as file:
        sides = running.load_sides(a, b, reading, model_options, jobs, connection)
        errors = [error for side in sides for error in side.errors]
        for error in errors:
            complain(error)
        try:
            comparison = Comparison.of(*sides)
        except ValueError as error:
            complain(str(error))
            raise typer.Exit(Status.UNREADABLE if errors else Status.USAGE) from None
        if file:
            with file.open_text() as stream:
                formats.write_pairs(comparison, stream)
    print((formats.as_json if form == Format.JSON else formats.as_table)(comparison))
    failure = None if fail_if_worse is None else comparison.failure(fail_if_worse)
    if failure:
        typer.echo(f"Failed --fail-if-worse: {failure}.", err=True)
    raise typer.Exit(max(Status.UNREADABLE * bool(errors), Status.UNDER_THRESHOLD * bool(failure)))
