"""The options of `iqa-client focus`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from iqa_client._cli import field_flags
from iqa_client._cli import options as shared


def _picture(flag: str, text: str) -> Any:
    return typer.Option(flag, dir_okay=False, metavar="OUT.png", help=text)


def focus(
    *,
    inputs: shared.Inputs,
    form: field_flags.Format = None,
    out: field_flags.Out = None,
    layout: field_flags.Layout,
    plot: Annotated[Path | None, _picture("--plot", "Draw the curves.")] = None,
    best_map: Annotated[Path | None, _picture("--map", "Draw each region's best plane.")] = None,
) -> None:
    """Find the sharpest plane of each Z series, from the raw values and with no model.

    Planes are counted from 0. Exit status: 0 fine, 2 wrong usage, 3 a file could not be read or is
    no series (the others are still done).
    """
    from iqa_client._cli.commands.focus.running import OutputPaths, find_and_write

    outputs = OutputPaths(field_flags.choose_format(form, out), out, plot, best_map)
    raise typer.Exit(find_and_write(inputs, layout, outputs))
