"""`iqa-client focus`: from paths to records and pictures."""

import contextlib
import dataclasses
import errno
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_client._cli.commands.focus.formats import WRITERS, describe_series
from iqa_client._cli.options import Inputs
from iqa_client._cli.output.progress import Progress, showing_progress
from iqa_client._focus import Focus, axis_name, focus_of_paths
from iqa_core.base.files import replacing
from iqa_core.base.text import printable
from iqa_core.commands.running import Status, complain, leave_closed_pipe
from iqa_core.reading import ReadOptions
from iqa_core.reading.folders import is_image

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_MAPS = 48


@dataclass(frozen=True)
class Outputs:
    form: str
    file: Path | None
    plot: Path | None
    best_map: Path | None

    def check(self, inputs: Iterable[str]) -> None:
        """Raises `ValueError` or `OSError` now, rather than after the work."""
        pictures = [path for path in (self.plot, self.best_map) if path]
        every = [*pictures, self.file] if self.file else pictures
        if len({path.resolve() for path in every}) < len(every):
            raise ValueError("-o, --plot and --map each need a file of their own")
        for path in pictures:
            if path.suffix.lower() not in _PICTURE_SUFFIXES:
                raise ValueError(f"{path}: a picture's name must end in .png, .jpg, .svg or .pdf")
        given = {os.path.realpath(path) for path in inputs}
        for path in every:
            if os.path.realpath(path) in given or (path is self.file and is_image(path)):
                raise ValueError(f"{path}: is an image or an input, and will not be overwritten")
            if not path.parent.is_dir():
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))


class _Tally:
    """Reports each error as it passes, and keeps what the pictures need."""

    def __init__(self, outputs: Outputs) -> None:
        self.status, self.count = Status.FINE, 0
        self.drawn: list[Focus] = []
        self._pictures = {path.resolve() for path in (outputs.plot, outputs.best_map) if path}

    def watch(self, records: Iterable[Focus], progress: Progress) -> Iterator[Focus]:
        last = None
        for record in records:
            progress.files += record.path != last
            last = record.path
            if record.error and Path(str(record.path)).resolve() in self._pictures:
                continue  # the last run's picture, in the folder that is being searched
            self.count += 1
            if record.error:
                complain(f"{describe_series(record)}: {record.error}")
                self.status = Status.UNREADABLE
            elif self._pictures:
                has_map = len(self.drawn) < _MOST_MAPS
                self.drawn.append(record if has_map else dataclasses.replace(record, best_map=None))
            yield record


def find_and_write(
    inputs: Inputs, max_pixels: int, series: bool, along: str, outputs: Outputs
) -> Status:
    """Do all that the command is asked, and give its exit status."""
    paths = list(inputs.paths or [])
    if inputs.files_from:
        from iqa_client._cli.inputs import read_list

        paths += read_list(inputs.files_from)
    elif not paths:
        raise ValueError("name a stack or a folder, or use --files-from")
    outputs.check([*paths, inputs.files_from or ""])
    tally = _Tally(outputs)
    records = focus_of_paths(paths, ReadOptions(max_pixels=max_pixels), series, along)
    try:
        with contextlib.ExitStack() as opened:
            progress = opened.enter_context(showing_progress(None if series else paths))
            stream = sys.stdout
            if outputs.file:
                partial = opened.enter_context(replacing(outputs.file))
                text = partial.open("w", encoding="utf-8", errors="surrogateescape", newline="")
                stream = opened.enter_context(text)
            WRITERS[outputs.form](tally.watch(records, progress), stream)
    except BrokenPipeError:
        raise leave_closed_pipe() from None
    if not tally.count:
        print("No images were found.", file=sys.stderr)
    if tally.drawn:
        _draw(tally.drawn, axis_name(along), outputs)
    elif outputs.plot or outputs.best_map:
        print("There is no series to draw.", file=sys.stderr)
    if sys.stderr.isatty():
        pictures = (outputs.plot, outputs.best_map) if tally.drawn else ()
        for path in filter(None, (outputs.file, *pictures)):
            print(printable(f"Wrote {path}"), file=sys.stderr)
    return tally.status


def _draw(records: list[Focus], along: str, outputs: Outputs) -> None:
    from iqa_client._cli.commands.focus.figures import draw_curves, draw_maps

    if outputs.plot:
        draw_curves(records, along, outputs.plot)
    if outputs.best_map:
        draw_maps(records[:_MOST_MAPS], along, outputs.best_map)
        if len(records) > _MOST_MAPS:
            print(f"Only the first {_MOST_MAPS} of {len(records)} maps are drawn.", file=sys.stderr)
