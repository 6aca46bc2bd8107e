"""`iqa-train finetune`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_core.base.text import printable


def finetune(
    data: Annotated[Path, typer.Argument(help="A folder of images with a table of ratings.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The new bundle's folder.")],
    table: Annotated[Path | None, typer.Option(help="If it is not the folder's only one.")] = None,
    scale: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="WORST BEST", help="The ratings that become 0 and 100."),
    ] = None,
    model: Annotated[
        str, typer.Option(help="The model to start from: default@3, fast@2 or large.")
    ] = "default@3",
    name: Annotated[
        str, typer.Option(help="The model's name in results and on Triton.")
    ] = "custom",
    version: Annotated[
        int | None,
        typer.Option(min=1, help="The model's version. By default, one that no other run has."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides which images are held out.")] = 0,
) -> None:
    """Adapt a model to your own ratings, and compare the two on held-out images."""
    from iqa_training.datasets import open_dataset
    from iqa_training.default import finetune

    figures = finetune.finetune(open_dataset(data, table, scale), model, out, name, version, seed)
    print(f"{figures['after']['images']:.0f} held-out images\n{'':<8}{'SROCC':>7}{'RMSE':>7}")
    for when, row in figures.items():
        print(f"{when:<8}{row['srocc']:>7.3f}{row['rmse']:>7.1f}")
    typer.echo(printable(f"Wrote {out}; give it to --model"), err=True)
