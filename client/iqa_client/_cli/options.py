"""The options that several commands take. Nothing heavy is imported here."""

import functools
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iqa_client._limits import MIN_SIDE

if TYPE_CHECKING:
    from iqa_client._client import Client

TOKEN_VARIABLE = "IQA_TOKEN"  # no flag: a command line shows in `ps` and in shell history


class OutputFormat(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    JSON = "json"
    CSV = "csv"
    PATHS = "paths"


class Order(StrEnum):
    WORST = "worst"
    BEST = "best"


class Rule(StrEnum):
    WEIGHTED = "weighted"
    LIKELIEST = "likeliest"
    WORST = "worst"


class MapKind(StrEnum):
    QUALITY = "quality"
    DISTORTION = "distortion"


def _on_the_scale(value: float | None) -> float | None:
    if value is not None and not value >= 0:  # NaN would pass every image
        raise typer.BadParameter("scores run from 0 to 100")
    return value


def threshold(text: str) -> Any:
    return typer.Option(help=text, metavar="N", callback=_on_the_scale)


def _pem(text: str) -> Any:
    return typer.Option(help=text, metavar="PEM")


Paths = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="PATH...", help="Images, folders to search, or - for an image on stdin."
    ),
]
FilesFrom = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Take paths from FILE (- for stdin): one a line, or NUL-ended."
    ),
]
Model = Annotated[str, typer.Option(metavar="NAME|DIR", help="A model, or a bundle's folder.")]
Fusion = Annotated[Rule | None, typer.Option(help="How experts are combined, if not as trained.")]
Range = Annotated[
    tuple[float, float] | None,
    typer.Option("--range", metavar="LO HI", help="The sample values of black and white."),
]
Resize = Annotated[
    int | None,
    typer.Option(
        min=MIN_SIDE, metavar="PIXELS", help="Shrink the longer side to this before judging."
    ),
]
MaxPixels = Annotated[int, typer.Option(min=1, metavar="N", help="Refuse larger images.")]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Images in flight. [default: by cores or servers]"),
]
Best = Annotated[bool, typer.Option("--best", help="Keep only each stack's best plane.")]
Server = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        envvar="IQA_SERVER",
        help=f"Score on Triton; separate several with commas. {TOKEN_VARIABLE} may hold a token.",
    ),
]
Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="The deadline for each request.")]
UseTls = Annotated[bool, typer.Option("--tls", help="Use TLS. The other --tls options imply it.")]
TlsCa = Annotated[Path | None, _pem("Trust this authority in place of the public ones.")]
TlsCert = Annotated[Path | None, _pem("Your certificate, for mutual TLS.")]
TlsKey = Annotated[Path | None, _pem("Its key.")]


def connect(given: dict[str, Any]) -> "Client":
    """From a command's parsed parameters."""
    from iqa_client import Client, Tls

    files = {name: given[f"tls_{name}"] for name in ("ca", "cert", "key")}
    open_client = functools.partial(
        Client,
        given["server"],
        fusion=given.get("fusion"),
        timeout_s=given["timeout"],
        tls=Tls(**files) if given["tls"] or any(files.values()) else None,
        token=os.environ.get(TOKEN_VARIABLE, "").strip() or None,
    )
    if given["server"] and "model" in given:
        # One run keeps to one version, though a newer one may go live meanwhile.
        with open_client(model=given["model"]) as probe:
            return open_client(model=str(probe.model_info()))
    return open_client(model=given.get("model", "default"))
