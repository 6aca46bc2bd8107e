"""`iqa-client focus`: from paths to records and pictures."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._cli.commands.focus.formats import WRITERS, describe_series
from iqa_client._cli.field_flags import Layout, list_paths
from iqa_client._cli.options import Inputs
from iqa_client._cli.output.progress import Progress, showing_progress
from iqa_core.base.outputs import OutputFile, claim_output, records_kind
from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain, leave_closed_pipe
from iqa_core.measures.focus.series import focus_records
from iqa_core.measures.plates.fields import FileGroup, axis_name, open_fields
from iqa_core.measures.series import Focus
from iqa_core.presentation.saving import PICTURE

_RESULTS = records_kind(
    "a file of focus results", ("path", "best", "curve"), ("BEST", "PLANES", "CURVE")
)
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MAX_MAPS = 48


@dataclass(frozen=True)
class OutputPaths:
    form: str
    file: Path | None
    plot: Path | None
    best_map: Path | None


def find_and_write(inputs: Inputs, layout: Layout, outputs: OutputPaths) -> Status:
    """Find each series' focus, write the outputs, and return the exit status."""
    paths = list_paths(inputs)
    pictures = [path for path in (outputs.plot, outputs.best_map) if path]
    for path in pictures:
        if path.suffix.lower() not in _PICTURE_SUFFIXES:
            raise ValueError(f"{path}: a picture's name must end in .png, .jpg, .svg or .pdf")
    with contextlib.ExitStack() as claims:
        file, plot, best_map = (
            claims.enter_context(claim_output(path, kind, [*paths, inputs.files_from]))
            if path
            else None
            for path, kind in [
                (outputs.file, _RESULTS),
                (outputs.plot, PICTURE),
                (outputs.best_map, PICTURE),
            ]
        )
        groups = _without_outputs(layout.groups(paths), [plot, best_map])
        kept: list[Focus] = []
        try:
            with showing_progress(paths) as progress:
                records = _reported(_find(groups, layout, progress), kept, bool(pictures))
                if not file:
                    WRITERS[outputs.form](records, sys.stdout)
                elif sum(not record.error for record in records) or not file.has_content:
                    with file.open_text() as stream:
                        WRITERS[outputs.form](kept, stream)
        except BrokenPipeError:
            raise leave_closed_pipe() from None
        if not kept:
            print("No images were found.", file=sys.stderr)
        if pictures:
            _draw([record for record in kept if not record.error], layout.along, plot, best_map)
    return Status.UNREADABLE if any(record.error for record in kept) else Status.FINE


def _without_outputs(groups: list[FileGroup], pictures: list[OutputFile | None]) -> list[FileGroup]:
    """Leave out the last run's pictures. Raises `OutputError` if a picture is a real input."""
    for picture in filter(None, pictures):
        if picture.has_content and PICTURE.matches(picture.path):
            groups = [group for group in groups if not picture.is_same_as(group.label)]
        for group in groups:
            for file in group.files:
                picture.check_input(file)
    return groups


def _find(groups: Iterable[FileGroup], layout: Layout, progress: Progress) -> Iterator[Focus]:
    along = axis_name(layout.along)
    for group in groups:
        yield from focus_records(open_fields(group, layout.options(), along), along)
        progress.files += len(group.files)


def _reported(records: Iterable[Focus], kept: list[Focus], keeps_maps: bool) -> Iterator[Focus]:
    """Pass records on, printing each error and adding each record to `kept`."""
    maps = 0
    for record in records:
        if record.error:
            complain(f"{describe_series(record)}: {record.error}")
        maps += not record.error
        has_map = keeps_maps and maps <= _MAX_MAPS
        kept.append(record if has_map else dataclasses.replace(record, best_map=None))
        yield record


def _draw(
    records: list[Focus], along: str, plot: OutputFile | None, best_map: OutputFile | None
) -> None:
    from iqa_client._cli.commands.focus.figures import draw_curves, draw_maps

    if not records:
        print("There is no series to draw.", file=sys.stderr)
        return
    if plot:
        draw_curves(records, axis_name(along), plot)
    if best_map:
        draw_maps(records[:_MAX_MAPS], axis_name(along), best_map)
        if len(records) > _MAX_MAPS:
            print(f"Only the first {_MAX_MAPS} of {len(records)} maps are drawn.", file=sys.stderr)
    if sys.stderr.isatty():
        for picture in filter(None, (plot, best_map)):
            print(printable(f"Wrote {picture.path}"), file=sys.stderr)
