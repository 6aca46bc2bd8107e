"""`iqa-train kernels` and `iqa-train feature-maps`."""

from pathlib import Path
from typing import Annotated

import typer

from iqa_training.commands.options import Model

Picture = Annotated[Path, typer.Option("--out", "-o", help="A .png, .pdf or .svg file.")]


def kernels(model: Model, out: Picture) -> None:
    """Draw the kernels that a model's first convolutions have learnt."""
    from iqa_core.bundles.bundle import find_bundle
    from iqa_training.evaluation import plots
    from iqa_training.evaluation.kernels import first_layers

    bundle = find_bundle(model)
    if not (layers := first_layers(bundle)):
        raise ValueError(f"{model}: has no convolution that sees the image")
    plots.kernels(out, layers, f"First kernels of {bundle.manifest.identity}")


def feature_maps(
    model: Model,
    image: Annotated[Path, typer.Argument(help="Its central 512 x 512 pixels are used.")],
    out: Picture,
) -> None:
    """Draw how the convolutions of a paper's model respond to an image."""
    from iqa_core.bundles.bundle import find_bundle
    from iqa_training.datasets.records import read_pixels
    from iqa_training.evaluation import plots
    from iqa_training.evaluation.feature_maps import centre, responses

    bundle, pixels = find_bundle(model), centre(read_pixels(image))
    title = f"{bundle.manifest.identity} on {image.name}"
    plots.feature_maps(out, pixels, responses(bundle, pixels), title)
