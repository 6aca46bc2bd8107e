"""`iqa-train default`."""

from pathlib import Path
from typing import Annotated

import typer


def default(
    data: Annotated[Path, typer.Argument(help="The folder that holds the training sets.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The bundle's folder.")],
    work: Annotated[
        Path, typer.Option(help="For crops, features and checkpoints. Run again to resume.")
    ] = Path("runs/default"),
    recipe: Annotated[
        Path | None, typer.Option(help="A TOML file of settings that replace the shipped ones.")
    ] = None,
) -> None:
    """Make the default model from the data folders."""
    from iqa_training.default.recipe import load_recipe
    from iqa_training.default.reproduce import reproduce

    reproduce(load_recipe(recipe), data, work, out)
