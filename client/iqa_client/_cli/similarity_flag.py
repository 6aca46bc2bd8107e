"""`--similarity`, which `groups` and `report` take."""

from typing import Annotated

import typer


def _in_range(value: float) -> float:
    if not 0 < value <= 1:
        raise typer.BadParameter("it is above 0 and at most 1")
    return value


Similarity = Annotated[
    float,
    typer.Option(
        metavar="0..1",
        callback=_in_range,
        help="How alike pictures must be to form a group: 0.95 for near copies, 0.6 for more.",
    ),
]
