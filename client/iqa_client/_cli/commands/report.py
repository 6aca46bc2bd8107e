"""`iqa-client report`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._similarity import SIMILARITY
from iqa_client.connection_flags import Connection
from iqa_core.base.text import printable


def report(
    *,
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The page to write.")],
    inputs: shared.Inputs,
    best: shared.Best = False,
    similarity: shared.Similarity = SIMILARITY,
    no_groups: Annotated[
        bool, typer.Option("--no-groups", help="Do not look for like pictures.")
    ] = False,
    picture_size: Annotated[
        int | None,
        typer.Option(
            min=64,
            max=4096,
            metavar="PIXELS",
            help="The longer side of the page's pictures. [default: 1400; less for over 200]",
        ),
    ] = None,
    reading: shared.Reading,
    judge: shared.Judge,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Write one HTML page on which to look through the images, compare them and mark them.

    PATH may instead be a file saved by `score` or `groups`; then nothing is scored again.
    """
    from iqa_client._cli.inputs import saved_results_among
    from iqa_client._cli.output.verdict import Verdict
    from iqa_client._cli.report import Request, report_images, report_saved
    from iqa_core.base.outputs import claim_output, marked_kind

    saved, verdict = saved_results_among(inputs), Verdict()
    with claim_output(out, marked_kind("a report", b'name="iqa-report-format"'), inputs.named):
        request = Request(out, reading, best, None if no_groups else similarity, picture_size, jobs)
        if not saved:
            with judge.open(connection) as scorer:
                report_images(scorer, inputs, request, verdict)
        elif similarity != SIMILARITY or judge != shared.Judge():
            raise ValueError(f"{saved[0]} holds saved results; to score again, name the images")
        else:
            report_saved(saved, request, verdict)
    typer.echo(printable(f"Wrote {out}"), err=True)
    verdict.finish()
