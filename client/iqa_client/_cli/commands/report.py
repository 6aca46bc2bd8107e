"""`iqa-client report`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client.connection_flags import Connection
from iqa_core.base.text import printable


def report(
    *,
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The page to write.")],
    inputs: shared.Inputs,
    best: shared.Best = False,
    reading: shared.Reading,
    judge: shared.Judge,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Write one HTML page with the spread of scores, the diagnoses and a gallery, worst first."""
    from iqa_client._cli.inputs import find_work
    from iqa_client._cli.progress import showing_progress
    from iqa_client._cli.report_page import write_report
    from iqa_client._cli.verdict import Verdict

    work, verdict = find_work(inputs, reading, out), Verdict()
    with (
        judge.open(connection) as client,
        showing_progress(inputs.countable) as progress,
    ):
        write_report(client, work, jobs, best, out, verdict, progress)
    typer.echo(printable(f"Wrote {out}"), err=True)
    verdict.finish()
