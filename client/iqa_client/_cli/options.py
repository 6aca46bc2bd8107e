"""The options that several commands take. Nothing heavy is imported here."""

import contextlib
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from iqa_client.connection_flags import Connection
from iqa_core.base.errors import ModelError
from iqa_core.base.limits import MAX_PIXELS, MIN_SIDE
from iqa_core.commands.flags import threshold

if TYPE_CHECKING:
    from iqa_client._datasets import ShardOptions
    from iqa_client._scorer import Scorer
    from iqa_core.bundles.manifest import FusionRule
    from iqa_core.reading import ReadOptions


class OutputFormat(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    JSON = "json"
    CSV = "csv"
    PARQUET = "parquet"
    PATHS = "paths"


PARQUET_SUFFIXES = (".parquet", ".pq")
_FORMATS_BY_SUFFIX = {".csv": OutputFormat.CSV, ".json": OutputFormat.JSON}
_FORMATS_BY_SUFFIX |= dict.fromkeys(PARQUET_SUFFIXES, OutputFormat.PARQUET)
_FOREIGN_SUFFIXES = (
    ".xlsx .xls .xlsm .ods .numbers .tsv .tab .docx .pdf .html .htm .md .xml .xmp .yaml .yml .toml "
    ".gz .bz2 .xz .zst .lz4 .zip .tar .tgz .7z .arrow .feather .orc .avro .h5 .hdf5 .npy .npz .mat "
    ".pkl .pickle .pt .db .sqlite .duckdb .svg"
)


def check_suffix(path: Path, also_foreign: tuple[str, ...] = ()) -> None:
    """Raise `ValueError` if `path` is named for a format in which results are not written."""
    from iqa_core.reading.formats.registry import by_suffix

    if path.suffix.lower() in (*_FOREIGN_SUFFIXES.split(), *also_foreign) or by_suffix(path.name):
        raise ValueError(
            f"{path}: results are not written as {path.suffix} files; "
            "choose a name such as results.csv, or say which format to write with --format"
        )


class Order(StrEnum):
    WORST = "worst"
    BEST = "best"


class Rule(StrEnum):
    WEIGHTED = "weighted"
    LIKELIEST = "likeliest"
    WORST = "worst"


class MapKind(StrEnum):
    FAULTS = "faults"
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
Axes = Annotated[
    str | None,
    typer.Option(
        metavar="LETTERS", help="Name the axes of TIFFs that do not name them, such as ZYX or CYX."
    ),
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
Best = Annotated[
    bool,
    typer.Option(
        "--best", help="Keep each stack's best plane: along Z by focus, otherwise by score."
    ),
]
BestOver = Annotated[
    str | None,
    typer.Option(
        metavar="AXIS", help="Keep the best plane along AXIS, such as Z, for each channel and time."
    ),
]
Measures = Annotated[
    bool, typer.Option("--measures", help="Add focus, noise and clipping, from the raw values.")
]
FailUnder = Annotated[float | None, threshold("Exit 1 if an image is blank or under N.")]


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


def _side(text: str) -> Any:
    return typer.Option(min=0, metavar="PIXELS", help=f"Show only images {text}.")


def _labels(text: str) -> Any:
    return typer.Option(metavar="LABEL", help=f"Show only {text}; may be repeated.")


@dataclass(frozen=True)
class Output:
    """Where results go, and in which format."""

    form: Annotated[
        OutputFormat | None,
        typer.Option("--format", help="[default: table; with -o, by its suffix, else jsonl]"),
    ] = None
    null: Annotated[bool, typer.Option("--null", "-0", help="Paths only, for xargs -0.")] = False
    out: Annotated[Path | None, typer.Option("--out", "-o", dir_okay=False, help="Write here.")] = (
        None
    )

    def __post_init__(self) -> None:
        if self.null and self.form not in (None, OutputFormat.PATHS):
            raise ValueError("--null goes with --format paths")
        if self.form == OutputFormat.PARQUET and self.out is None:
            raise ValueError("--format parquet needs -o FILE")

    @property
    def format(self) -> OutputFormat:
        if self.null or self.form:
            return self.form or OutputFormat.PATHS
        if self.out is None:
            return OutputFormat.TABLE
        return _FORMATS_BY_SUFFIX.get(self.out.suffix.lower(), OutputFormat.JSONL)


@dataclass(frozen=True)
class Filters:
    """Which results are shown, and in which order."""

    below: Annotated[float | None, threshold("Show only images that are blank or under N.")] = None
    at_least: Annotated[float | None, threshold("Show only images that reach N.")] = None
    fault: Annotated[list[str] | None, _labels("images with this fault anywhere")] = None
    distortion: Annotated[list[str] | None, _labels("images with this likeliest label")] = None
    min_width: Annotated[int | None, _side("at least this wide")] = None
    max_width: Annotated[int | None, _side("at most this wide")] = None
    min_height: Annotated[int | None, _side("at least this high")] = None
    max_height: Annotated[int | None, _side("at most this high")] = None
    sort: Annotated[Order | None, typer.Option(help="Which come first.")] = None

    def conditions(self) -> dict[str, Any]:
        """The filters that were given, by their flags."""
        return {
            "--" + name.replace("_", "-"): sorted(set(value)) if isinstance(value, list) else value
            for name, value in vars(self).items()
            if name != "sort" and value not in (None, [])
        }


@dataclass(frozen=True)
class Inputs:
    """Which images."""

    paths: Paths = None
    files_from: FilesFrom = None

    @property
    def named(self) -> list[str]:
        """The paths on the command line, with that of the list."""
        return [*(self.paths or []), *([self.files_from] if self.files_from else [])]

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
    axes: Axes = None

    def settings(self) -> dict[str, Any]:
        """Return the options that were given and that change a score, by flag."""
        flags = {"--range": self.intensity_range, "--resize": self.resize, "--axes": self.axes}
        return {flag: value for flag, value in flags.items() if value}

    def options(self) -> "ReadOptions":
        from iqa_core.reading import ReadOptions

        return ReadOptions(self.intensity_range or None, self.axes, self.resize, self.max_pixels)


@dataclass(frozen=True)
class Shards:
    """How archives and tables are read."""

    image_column: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A table's column of images, or a suffix such as .jpg for an archive's members. "
            "[default: found by type]",
        ),
    ] = None
    key_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that names a table's rows.")
    ] = None
    max_bytes: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Refuse larger rows and members. [default: 256 MiB]"),
    ] = None

    def options(self) -> "ShardOptions":
        from iqa_client._datasets import MAX_ROW_BYTES, ShardOptions

        return ShardOptions(self.image_column, self.key_column, self.max_bytes or MAX_ROW_BYTES)


@dataclass(frozen=True)
class ModelOptions:
    """Which model scores, and by which rule."""

    model: Model = "default"
    fusion: Fusion = None

    def load_ahead(self, inputs: Inputs, connection: Connection) -> None:
        """Let the graphs load on another core while the rest of the program is imported."""
        paths = inputs.countable or []
        if connection.server or not paths or Path(paths[0]).suffix[1:] in list(OutputFormat):
            return
        from iqa_core.base.cores import usable_cores
        from iqa_core.bundles.bundle import find_bundle
        from iqa_core.pipeline.loading import load_ahead

        is_one_picture = len(paths) == 1 and not Path(paths[0]).is_dir()
        with contextlib.suppress(ModelError):  # `open` reports it, after any wrong usage
            load_ahead(find_bundle(self.model), usable_cores() if is_one_picture else 1)

    def open(self, connection: Connection) -> "Scorer":
        return connection.scorer(
            self.model, cast("FusionRule | None", self.fusion and str(self.fusion))
        )
