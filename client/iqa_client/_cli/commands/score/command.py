"""The options of `iqa-client score`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._cli.sidecar_flags import Sidecars
from iqa_client.connection_flags import Connection


def score(
    *,
    inputs: shared.Inputs,
    output: shared.Output,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run that wrote -o.")
    ] = False,
    fail_under: shared.FailUnder = None,
    filters: shared.Filters,
    keep_into: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the rows that pass the filters as new shards."),
    ] = None,
    best: shared.Best = False,
    best_over: shared.BestOver = None,
    measures: shared.Measures = False,
    sidecars: Sidecars,
    reading: shared.Reading,
    shards: shared.Shards,
    model_options: shared.ModelOptions,
    jobs: shared.Jobs = None,
    connection: Connection,
) -> None:
    """Score images from 0 to 100; higher is better.

    PATH may also be a tar, zip or Parquet file, a glob or a URL. Or it may be a file of saved
    results, to filter, sort or convert without scoring again.

    Exit status: 0 fine, 1 an image fell under --fail-under, 2 wrong usage, 3 a file could not be
    read (the others are still scored), 4 the server failed. The highest wins.
    """
    model_options.load_ahead(inputs, connection)
    from iqa_client._cli.commands.score.running import Delivery, Scoring, score_images, show_saved
    from iqa_client._cli.inputs import saved_results_among
    from iqa_client._cli.output.verdict import Verdict
    from iqa_client._cli.output.writing import open_destination

    if resume and not output.out:
        raise ValueError("--resume needs -o FILE")
    if best and best_over is not None:
        raise ValueError("--best keeps one plane of a stack, and --best-over several; choose one")
    if best_over and len(best_over) == 1 and best_over.isascii():
        best_over = best_over.upper()
    scoring = Scoring(reading, shards, model_options, measures, best, best_over)
    saved, verdict = saved_results_among(inputs), Verdict(fail_under)
    if saved and resume:
        raise ValueError(f"--resume needs the images, and {saved[0]} holds saved results")
    with open_destination(output, inputs) as destination:
        delivery = Delivery(destination, filters, sidecars, keep_into, verdict)
        if saved:
            show_saved(saved, scoring, delivery)
        else:
            score_images(inputs, scoring, delivery, connection, jobs, resume)
    verdict.finish(output.out)
