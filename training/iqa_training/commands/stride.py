"""`iqa-train stride`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_core.base.text import printable
from iqa_training.commands.options import MAX_STRIDE, Model


def stride(
    model: Model,
    pixels: Annotated[
        int, typer.Argument(min=2, max=MAX_STRIDE, help="From one patch to the next.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", help="The new bundle's folder.")],
) -> None:
    """Copy a paper's model with another stride, for finer maps or quicker scores."""
    from iqa_core.bundles.bundle import find_bundle
    from iqa_training.export.stride import with_stride

    with_stride(find_bundle(model), pixels, out)
    typer.echo(printable(f"Wrote {out}; give it to --model"), err=True)
