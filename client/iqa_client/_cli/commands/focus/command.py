"""The options of `iqa-client focus`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from iqa_client._cli import options as shared
from iqa_core.base.limits import MAX_PIXELS


class FocusFormat(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    JSON = "json"
    CSV = "csv"


def _picture(flag: str, text: str) -> Any:
    return typer.Option(flag, dir_okay=False, metavar="OUT.png", help=text)


def focus(
    *,
    inputs: shared.Inputs,
    form: Annotated[
        FocusFormat | None,
        typer.Option("--format", help="[default: table; with -o, by its suffix, else jsonl]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", dir_okay=False, help="Write here.")
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="Take each folder's numbered files as one series.")
    ] = False,
    along: Annotated[str, typer.Option(metavar="AXIS", help="Where focus changes.")] = "Z",
    plot: Annotated[Path | None, _picture("--plot", "Draw the curves.")] = None,
    best_map: Annotated[Path | None, _picture("--map", "Draw each region's best plane.")] = None,
    max_pixels: shared.MaxPixels = MAX_PIXELS,
) -> None:
    """Find the sharpest plane of each Z series, from the raw values and with no model.

    Planes are counted from 0. Exit status: 0 fine, 2 wrong usage, 3 a file could not be read or is
    no series (the others are still done).
    """
    from iqa_client._cli.commands.focus.running import Outputs, find_and_write

    by_suffix = {".csv": FocusFormat.CSV, ".json": FocusFormat.JSON}
    usual = by_suffix.get(out.suffix.lower(), FocusFormat.JSONL) if out else FocusFormat.TABLE
    outputs = Outputs(form or usual, out, plot, best_map)
    raise typer.Exit(find_and_write(inputs, max_pixels, series, along, outputs))
