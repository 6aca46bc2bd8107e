"""A progress bar on stderr, when that is a terminal."""

import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from iqa_client._result import Result
from iqa_core.reading.folders import find_images


class Progress:
    def __init__(self) -> None:
        self.files = 0
        self.tiles = 0, 0

    def count_tiles(self, done: int, total: int) -> None:
        """Of the slide that is being scored."""
        self.tiles = done, total

    def count(self, results: Iterable[Result]) -> Iterator[Result]:
        last = None
        for result in results:
            self.files += not result.index or result.path != last  # a stack counts once
            last = result.path
            yield result


@contextmanager
def showing_progress(paths: Sequence[str] | None) -> Iterator[Progress]:
    """`paths` is None where they cannot be listed twice, and so no total is shown."""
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
    slide = bar.add_task("Tiles", visible=False)

    def find_total() -> None:
        bar.update(task, total=sum(1 for _ in find_images(paths or [], quiet=True)) or None)

    def follow() -> None:
        while not done.wait(0.1):
            bar.update(task, completed=progress.files)
            judged, total = progress.tiles
            bar.update(slide, completed=judged, total=total or None, visible=judged < total)

    with bar:
        for job in (find_total, follow):
            threading.Thread(target=job, daemon=True).start()
        try:
            yield progress
        finally:
            done.set()
