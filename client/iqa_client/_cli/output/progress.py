"""A progress bar on stderr, when that is a terminal."""

import os
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from iqa_client._result import Result
from iqa_core.reading.folders import find_images


class Progress:
    def __init__(self) -> None:
        self.files = self.rows = 0
        self.tiles = 0, 0

    def count_tiles(self, done: int, total: int) -> None:
        """Take the progress of the slide that is being scored."""
        self.tiles = done, total

    def count(self, results: Iterable[Result]) -> Iterator[Result]:
        last = None
        for result in results:
            is_part = result.index or result.key is not None  # a stack or a shard counts once
            self.files += not is_part or result.path != last
            self.rows += result.key is not None
            last = result.path
            yield result


@contextmanager
def showing_progress(
    paths: Sequence[str] | None, with_archives: bool = False
) -> Iterator[Progress]:
    """Show a bar while the block runs. It has a total only if `paths` are given, all on disk."""
    progress, done = Progress(), threading.Event()
    if not sys.stderr.isatty():
        yield progress
        return

    import rich.console
    import rich.progress

    bar = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}"),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeRemainingColumn(),
        console=rich.console.Console(stderr=True, soft_wrap=True, highlight=False),
        redirect_stdout=sys.stdout.isatty(),
        transient=True,
    )
    task = bar.add_task("Files", total=None)
    rows = bar.add_task("Rows", total=None, visible=False)
    slide = bar.add_task("Tiles", visible=False)

    def find_total() -> None:
        if paths and all(map(os.path.exists, paths)):
            found = find_images(paths, with_archives=with_archives, quiet=True)
            bar.update(task, total=sum(1 for _ in found) or None)

    def follow() -> None:
        while not done.wait(0.1):
            bar.update(task, completed=progress.files)
            bar.update(rows, completed=progress.rows, visible=progress.rows > 0)
            judged, total = progress.tiles
            bar.update(slide, completed=judged, total=total or None, visible=judged < total)

    with bar:
        for job in (find_total, follow):
            threading.Thread(target=job, daemon=True).start()
        try:
            yield progress
        finally:
            done.set()
