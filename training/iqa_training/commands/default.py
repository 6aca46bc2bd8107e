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
    fast_out: Annotated[
        Path | None, typer.Option(help="Make the fast model too, in this folder.")
    ] = None,
    version: Annotated[
        int | None,
        typer.Option(min=1, help="The default's version. By default, one that no other run has."),
    ] = None,
    fast_version: Annotated[int | None, typer.Option(min=1, help="The same for fast.")] = None,
) -> None:
    """Make the default model, and the fast one, from the data folders."""
    from iqa_training.default.recipe import load_recipe
    from iqa_training.default.reproduce import Model, reproduce

    settings = load_recipe(recipe)
    models = [Model("default", out, version or settings.version)]
    if fast_out:
        if fast_out.resolve() == out.resolve():
            raise ValueError(f"{out}: --out and --fast-out need a folder each")
        models.append(Model("fast", fast_out, fast_version))
    reproduce(settings, data, work, models)
