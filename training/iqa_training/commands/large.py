"""`iqa-train large`."""

from pathlib import Path
from typing import Annotated

import typer


def large(
    data: Annotated[Path, typer.Argument(help="The folder that holds the training sets.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The bundle's folder.")],
    work: Annotated[
        Path, typer.Option(help="For features and checkpoints, shared with `iqa-train default`.")
    ] = Path("runs/default"),
    recipe: Annotated[
        Path | None, typer.Option(help="A TOML file of settings that replace the shipped ones.")
    ] = None,
    version: Annotated[
        int | None,
        typer.Option(min=1, help="The model's version. By default, one that no other run has."),
    ] = None,
) -> None:
    """Make the large model: the default, with a head on SigLIP 2's features."""
    from iqa_training.default.recipe import load_recipe
    from iqa_training.large.reproduce import reproduce

    reproduce(load_recipe(recipe), data, work, out, version)
