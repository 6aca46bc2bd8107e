"""`iqa-client score`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._cli.options import Order, OutputFormat
from iqa_client.connection_flags import Connection
from iqa_core.commands.flags import threshold
from iqa_core.commands.running import leave_closed_pipe


def score(
    *,
    inputs: shared.Inputs,
    form: Annotated[
        OutputFormat | None,
        typer.Option("--format", help="[default: table; with -o, by its suffix, else jsonl]"),
    ] = None,
    null: Annotated[bool, typer.Option("--null", "-0", help="Paths only, for xargs -0.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", dir_okay=False, help="Write here.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on where -o stopped.")] = False,
    fail_under: Annotated[
        float | None, threshold("Exit 1 if an image is blank or under N.")
    ] = None,
    below: Annotated[float | None, threshold("Show only images that are blank or under N.")] = None,
    at_least: Annotated[float | None, threshold("Show only images that reach N.")] = None,
    distortion: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Show only this diagnosis; may be repeated."),
    ] = None,
    sort: Annotated[Order | None, typer.Option(help="Which come first.")] = None,
    best: shared.Best = False,
    reading: shared.Reading,
    judge: shared.Judge,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Score images from 0 to 100; higher is better.

    Exit status: 0 fine, 1 an image fell under --fail-under, 2 wrong usage, 3 a file could not be
    read (the others are still scored), 4 the server failed. The highest wins.
    """
    from iqa_client._cli.inputs import find_work
    from iqa_client._cli.progress import showing_progress
    from iqa_client._cli.score_output import Output, score_and_write
    from iqa_client._cli.selection import Selection, Verdict

    if resume and not out:
        raise ValueError("--resume needs -o FILE")
    if null and form not in (None, OutputFormat.PATHS):
        raise ValueError("--null goes with --format paths")
    selection = Selection(below, at_least, tuple(distortion or ()), sort)
    output = Output(
        OutputFormat.PATHS if null else form or _format_for(out), out, resume, null, best, selection
    )
    work = find_work(inputs, reading, out)
    if len(inputs.countable or []) == 1 and not jobs:  # one picture may have all the cores
        first = list(itertools.islice(work, 2))
        work, jobs = itertools.chain(first, work), 1 if len(first) == 1 else None
    verdict = Verdict(fail_under)
    try:
        with (
            judge.open(connection) as client,
            showing_progress(inputs.countable) as progress,
        ):
            score_and_write(client, work, jobs, output, verdict, progress)
    except BrokenPipeError:
        raise leave_closed_pipe() from None
    if fail_under is not None and not verdict.count:
        raise ValueError("no images were found, so --fail-under has checked nothing")
    verdict.finish()


def _format_for(out: Path | None) -> OutputFormat:
    if out is None:
        return OutputFormat.TABLE
    return {".csv": OutputFormat.CSV, ".json": OutputFormat.JSON}.get(
        out.suffix.lower(), OutputFormat.JSONL
    )
