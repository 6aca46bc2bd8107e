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
    splits: Annotated[int, typer.Option(min=1, help="How many random splits by reference.")] = 3,
    steps: Annotated[
        int | None, typer.Option(min=1, help="For each split.", show_default="as shipped")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the network. Repeatable."),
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
    from iqa_training.papers.catalogue import parse_options
    from iqa_training.papers.reproduce import reproduce

    results = reproduce(
        name,
        parse_options(name, settings or []),
        open_rated(data, table, scale, distortions),
        out or Path("runs", name),
        splits=splits,
        steps=steps,
        seed=seed,
        float32=float32,
    )
    rows = [(f"split-{number}", row) for number, row in enumerate(results["splits"], 1)]
    print(figures_table([*rows, ("median", results["median"])]))
