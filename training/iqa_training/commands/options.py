"""The options that several commands take, and the data set that they name."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from iqa_training.datasets import Dataset

MAX_STRIDE = 512

Model = Annotated[
    str, typer.Argument(metavar="MODEL", help="A shipped model's name, or a bundle's folder.")
]
Data = Annotated[
    Path, typer.Argument(help="A database's folder, or a folder of images with a table of ratings.")
]
Table = Annotated[
    Path | None, typer.Option(help="The table of ratings, if it is not the only one in DATA.")
]
Scale = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="WORST BEST", help="The ends of the rating scale, such as 1 5 or 100 0."),
]
Distortions = Annotated[
    list[str] | None,
    typer.Option("--distortion", metavar="NAME", help="Use only this distortion. Repeatable."),
]
Seed = Annotated[int, typer.Option(min=0, max=2**32, help="For every random choice.")]


def open_rated(
    data: Path,
    table: Path | None,
    scale: tuple[float, float] | None,
    distortions: list[str] | None,
) -> "Dataset":
    """The data set that the options of the same names describe."""
    from iqa_training.datasets import open_dataset

    dataset = open_dataset(data, table, scale)
    return dataset.with_distortions(distortions) if distortions else dataset
