"""`iqa-train paper`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_training.commands.options import Data, Distortions, Scale, Seed, Table, open_rated


def paper(
    name: Annotated[
        str, typer.Argument(help="kang2014, fu2016, fan2018, ma2020-c, ma2020-f or qualnet.")
    ],
    data: Data,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Run again to resume.", show_default="runs/NAME"),
    ] = None,
    as_published: Annotated[
        bool,
        typer.Option(
            "--as-published", help="Train with the paper's values. Most take a GPU, or days."
        ),
    ] = False,
    splits: Annotated[
        int | None,
        typer.Option(min=1, help="How many random splits.", show_default="3, or the paper's"),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(min=1, help="For each split.", show_default="as shipped, or the paper's"),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="An option of the network or its training. Repeatable.",
        ),
    ] = None,
    float32: Annotated[
        bool, typer.Option("--float32", help="Store weights exactly, not in int8.")
    ] = False,
    seed: Seed = 0,
    table: Table = None,
    scale: Scale = None,
    distortions: Distortions = None,
) -> None:
    """Train and test a published network, and write its bundles."""
    from iqa_training.evaluation.records import figures_table
    from iqa_training.papers.catalogue import PAPERS, parse_options
    from iqa_training.papers.reproduce import reproduce

    options = parse_options(name, settings or [], as_published)
    if as_published:
        published = PAPERS[name].published
        splits = splits or published.splits
        steps = steps or (None if options.epochs else published.steps)
    results = reproduce(
        name,
        options,
        open_rated(data, table, scale, distortions),
        out or Path("runs", name),
        splits=splits or 3,
        steps=steps,
        seed=seed,
        float32=float32,
    )
    rows = [(f"split-{number}", row) for number, row in enumerate(results["splits"], 1)]
    summary = [(key, results[key]) for key in ("median", "mean")]
    by_distortion = [(f"median, {kind}", row) for kind, row in results["by_distortion"].items()]
    print(figures_table([*rows, *summary, *by_distortion]))
    for key, words in (
        ("diagnosis_accuracy", "Images diagnosed rightly"),
        ("level_accuracy", "Patches put at the right level"),
    ):
        if key in results["mean"]:
            print(f"{words}: {results['mean'][key]:.1%} (mean)")
