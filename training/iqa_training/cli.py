"""`iqa-train`: its commands, and its start."""

import typer

from iqa_core.commands.running import new_app, run
from iqa_training.commands.default import default
from iqa_training.commands.draw import feature_maps, kernels
from iqa_training.commands.evaluate import evaluate
from iqa_training.commands.finetune import finetune
from iqa_training.commands.large import large
from iqa_training.commands.make_mixed import make_mixed
from iqa_training.commands.paper import paper
from iqa_training.commands.stride import stride

app = new_app("Train, evaluate and export image quality models.")


app.command()(default)
app.command()(large)
app.command()(finetune)
app.command()(paper)
app.command()(evaluate)
app.command()(make_mixed)
app.command()(stride)
app.command()(kernels)
app.command()(feature_maps)


def main() -> None:
    """Run the command that the arguments name, and exit with its status."""
    try:
        run(app, also_expected=(ValueError, FloatingPointError))
    except ModuleNotFoundError as error:
        typer.echo(f"error: {error.name} is missing; install iqa-toolkit's `train` extra", err=True)
        raise SystemExit(2) from None
