"""`iqa-client report`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._similarity import SIMILARITY
from iqa_client.connection_flags import Connection


def report(
    *,
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The page to write.")],
    inputs: shared.Inputs,
    best: shared.Best = False,
    similarity: shared.Similarity = SIMILARITY,
    no_groups: Annotated[
        bool, typer.Option("--no-groups", help="Do not look for similar pictures.")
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
    model_options: shared.ModelOptions,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Write one HTML page on which to look through the images, compare them and mark them.

    PATH may instead be a file saved by `score` or `groups`; then nothing is scored again.
    """
    from iqa_client._cli.inputs import saved_results_among
    from iqa_client._cli.output.verdict import Verdict
    from iqa_client._cli.report import REPORT, Request, report_images, report_saved
    from iqa_core.base.outputs import claim_output
    from iqa_core.reading.formats.registry import by_suffix

    saved, verdict = saved_results_among(inputs), Verdict()
    if saved and (similarity != SIMILARITY or model_options != shared.ModelOptions()):
        raise ValueError(f"{saved[0]} holds saved results; to score or group anew, name the images")
    if by_suffix(out.name) or out.suffix.lower() in (".xmp", ".csv", ".json", ".jsonl", ".parquet"):
        raise ValueError(f"{out}: a report is a web page, so end its name in .html")
    with claim_output(out, REPORT, inputs.named) as file:
        request = Request(
            file, reading, best, None if no_groups else similarity, picture_size, jobs
        )
        if saved:
            report_saved(saved, request, verdict)
        else:
            with model_options.open(connection) as scorer:
                report_images(scorer, inputs, request, verdict)
    verdict.finish()
