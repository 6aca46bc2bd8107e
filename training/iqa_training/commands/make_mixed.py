"""`iqa-train make-mixed`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_core.base.text import printable
from iqa_training.commands.options import Seed


def make_mixed(
    photos: Annotated[Path, typer.Argument(help="A folder of clean photos.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The new data set's folder.")],
    count: Annotated[int, typer.Option(min=1, help="How many photos to pick.")] = 15,
    seed: Seed = 0,
) -> None:
    """Make a model-labelled set of blur + JPEG and blur + noise."""
    from iqa_training.datasets import mixed
    from iqa_training.progress import log

    log(f"Wrote {mixed.make_mixed(photos, out, count, seed)} images to {printable(str(out))}")
