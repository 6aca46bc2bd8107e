"""The options that several commands take. Nothing heavy is imported here."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, cast

import typer

from iqa_client.connection_flags import Connection
from iqa_core.base.limits import MAX_PIXELS, MIN_SIDE

if TYPE_CHECKING:
    from iqa_client._client import Client
    from iqa_core.bundles.manifest import FusionRule
    from iqa_core.reading import ReadOptions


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


@dataclass(frozen=True)
class Inputs:
    """Which images."""

    paths: Paths = None
    files_from: FilesFrom = None

    @property
    def countable(self) -> list[str] | None:
        """The paths, if they are all known at the start."""
        return None if self.files_from else self.paths


@dataclass(frozen=True)
class Reading:
    """How images become pixels."""

    intensity_range: Range = None
    resize: Resize = None
    max_pixels: MaxPixels = MAX_PIXELS

    def options(self) -> "ReadOptions":
        from iqa_core.reading import ReadOptions

        return ReadOptions(self.intensity_range or None, None, self.resize, self.max_pixels)


@dataclass(frozen=True)
class Judge:
    """Which model scores, and by which rule."""

    model: Model = "default"
    fusion: Fusion = None

    def open(self, connection: Connection) -> "Client":
        return connection.open(
            self.model, cast("FusionRule | None", self.fusion and str(self.fusion))
        )
