"""The options of `iqa-client map`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._cli.options import MapKind
from iqa_client.connection_flags import Connection

_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp")


def draw_map(
    *,
    path: Annotated[str, typer.Argument(metavar="PATH", help="An image, or - for stdin.")],
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The picture to write.")],
    show: Annotated[
        MapKind,
        typer.Option(help="Only what is wrong, every cell's score, or its likeliest label."),
    ] = MapKind.FAULTS,
    plane: Annotated[
        str | None, typer.Option(metavar="Z=9,C=0", help="Of a stack. [default: the first]")
    ] = None,
    reading: shared.Reading,
    model_options: shared.ModelOptions,
    connection: Connection,
) -> None:
    """Draw an image with its faults marked and boxed, and a key. Higher scores are better."""
    from iqa_client._cli.commands.map.running import parse_index, write_map
    from iqa_client._cli.output.formats import Table
    from iqa_core.base.outputs import claim_output
    from iqa_core.presentation.saving import PICTURE

    if out.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{out}: the name must end in one of {', '.join(_SUFFIXES)}")
    index = parse_index(plane) if plane else None
    with claim_output(out, PICTURE, [path]) as file, model_options.open(connection) as scorer:
        result = write_map(scorer, path, index, reading.options(), show, file)
    Table().write([result], sys.stdout)
