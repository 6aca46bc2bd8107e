"""`iqa-train`: its commands, and its start."""

import typer

from iqa_core.commands.running import new_app, run
from iqa_training.commands.default import default
from iqa_training.commands.evaluate import evaluate
from iqa_training.commands.finetune import finetune
from iqa_training.commands.make_mixed import make_mixed
from iqa_training.commands.paper import paper

app = new_app("Train, evaluate and export image quality models.")


app.command()(default)
app.command()(finetune)
app.command()(paper)
app.command()(evaluate)
app.command()(make_mixed)


def main() -> None:
    try:
        run(app, also_expected=(ValueError, FloatingPointError))
    except ModuleNotFoundError as error:
        typer.echo(f"error: {error.name} is missing; install iqa-toolkit's `train` extra", err=True)
        raise SystemExit(2) from None
