"""`iqa-train kernels` and `iqa-train feature-maps`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iqa_training.commands.options import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture = Annotated[Path, typer.Option("--out", "-o", help="A .png, .pdf or .svg file.")]


def kernels(model: Model, out: Picture) -> None:
    """Draw the kernels that a model's first convolutions have learnt."""
    from iqa_core.bundles.bundle import find_bundle
    from iqa_training.evaluation import plots
    from iqa_training.evaluation.kernels import first_layers

    bundle = find_bundle(model)
    if not (layers := first_layers(bundle)):
        raise ValueError(f"{model}: has no convolution that sees the image")
    _save(plots.kernels(layers, f"First kernels of {bundle.manifest.identity}"), out)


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
    _save(plots.feature_maps(pixels, responses(bundle, pixels), title), out, image)


def _save(figure: "Figure", out: Path, *inputs: Path) -> None:
    from iqa_core.base.outputs import claim_output
    from iqa_core.presentation.saving import PICTURE, save_picture
    from iqa_training.evaluation.plots import SAVE_OPTIONS

    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{out}: name a .png, .pdf or .svg file")
    with claim_output(out, PICTURE, inputs) as output:
        save_picture(figure, output, **SAVE_OPTIONS)
