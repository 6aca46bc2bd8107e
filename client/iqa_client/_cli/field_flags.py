"""The options that `focus` and `qc` share. Nothing heavy is imported here."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iqa_client._cli.options import PARQUET_SUFFIXES, Axes, Inputs, MaxPixels, check_suffix
from iqa_core.base.limits import MAX_PIXELS

if TYPE_CHECKING:
    from iqa_core.measures.plates.fields import FileGroup
    from iqa_core.reading import ReadOptions


class RecordFormat(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    JSON = "json"
    CSV = "csv"


Format = Annotated[
    RecordFormat | None,
    typer.Option("--format", help="[default: table; with -o, by its suffix, else jsonl]"),
]
Out = Annotated[Path | None, typer.Option("--out", "-o", dir_okay=False, help="Write here.")]


@dataclass(frozen=True)
class Layout:
    """How files make up fields."""

    series: Annotated[
        bool, typer.Option("--series", help="Take each folder's numbered files as one series.")
    ] = False
    pattern: Annotated[
        str | None,
        typer.Option(
            metavar="REGEX",
            help="Read file names by its named groups: plate, well (or row and column), field, "
            "channel, plane, time. Plate imagers' own names need none.",
        ),
    ] = None
    along: Annotated[str, typer.Option(metavar="AXIS", help="Where focus changes.")] = "Z"
    axes: Axes = None
    max_pixels: MaxPixels = MAX_PIXELS

    def options(self) -> "ReadOptions":
        from iqa_core.reading import ReadOptions

        return ReadOptions(axes=self.axes, max_pixels=self.max_pixels)

    def groups(self, paths: list[str]) -> list["FileGroup"]:
        from iqa_core.measures.plates.fields import group_files
        from iqa_core.measures.plates.names import compile_pattern

        return group_files(paths, compile_pattern(self.pattern), self.series)


def list_paths(inputs: Inputs) -> list[str]:
    """The paths that were named or listed. Raises `ValueError` if there is no source of any."""
    from iqa_client._cli.inputs import read_list

    if not inputs.paths and not inputs.files_from:
        raise ValueError("name a file or a folder, or use --files-from")
    return [*(inputs.paths or []), *(read_list(inputs.files_from) if inputs.files_from else [])]


def choose_format(form: RecordFormat | None, out: Path | None) -> RecordFormat:
    """Return the format that was asked for, or else the one that the output's suffix implies.

    Raises:
        ValueError: The suffix is that of a format in which these records are not written.
    """
    if form or not out:
        return form or RecordFormat.TABLE
    check_suffix(out, also_foreign=PARQUET_SUFFIXES)
    by_suffix = {".csv": RecordFormat.CSV, ".json": RecordFormat.JSON}
    return by_suffix.get(out.suffix.lower(), RecordFormat.JSONL)
