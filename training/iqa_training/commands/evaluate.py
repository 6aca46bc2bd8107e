"""`iqa-train evaluate`."""

import contextlib
import tempfile
from pathlib import Path
from typing import Annotated, cast

import typer

from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain
from iqa_training.commands.options import MAX_STRIDE, Data, Distortions, Scale, Table, open_rated


def evaluate(
    data: Data,
    model: Annotated[
        str, typer.Option(metavar="NAME|DIR", help="A shipped model, or a bundle's folder.")
    ] = "default",
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="A folder for figures, scores and plots.")
    ] = None,
    split: Annotated[
        Path | None, typer.Option(help="A split-N.json from `paper`: use only its test images.")
    ] = None,
    fusion: Annotated[
        str | None, typer.Option(metavar="weighted|likeliest|worst", help="How experts combine.")
    ] = None,
    stride: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=MAX_STRIDE,
            help="For a paper's model: score a patch every so many pixels.",
            show_default="its own",
        ),
    ] = None,
    table: Table = None,
    scale: Scale = None,
    distortions: Distortions = None,
) -> None:
    """Measure how well a model agrees with a data set's ratings."""
    from iqa_client import Client
    from iqa_core.base.outputs import claim_output
    from iqa_core.bundles.bundle import find_bundle
    from iqa_core.bundles.manifest import FusionRule
    from iqa_training.datasets.splits import held_out_by
    from iqa_training.evaluation import report
    from iqa_training.evaluation.scoring import score_dataset, why_unscored
    from iqa_training.export.stride import with_stride
    from iqa_training.progress import log

    bundle, dataset = find_bundle(model), open_rated(data, table, scale, distortions)
    if split:
        dataset = held_out_by(dataset, split)
    with contextlib.ExitStack() as cleanup:
        output = None
        if out:
            out.parent.mkdir(parents=True, exist_ok=True)
            output = cleanup.enter_context(claim_output(out, report.FOLDER, [data, table, split]))
        scratch = cleanup.enter_context(tempfile.TemporaryDirectory())
        scoring = with_stride(bundle, stride, Path(scratch, "bundle")) if stride else bundle
        with Client(model=scoring.folder, fusion=cast(FusionRule | None, fusion)) as client:
            scored = score_dataset(client, dataset)
        for result in scored.unscored:
            message = f"{result.path}: left out ({why_unscored(result)})"
            (complain if result.error else log)(printable(message))
        summary = report.summarise(scored, dataset.name, scoring)
        print(report.as_text(summary))
        if output:
            report.write(output, summary, scored, bundle)
    if any(result.error for result in scored.unscored):
        raise typer.Exit(Status.UNREADABLE)
