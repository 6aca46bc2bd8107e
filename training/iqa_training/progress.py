"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

import rich.progress
from rich.console import Console

_Item = TypeVar("_Item")
_LOG_INTERVAL_S = 60
_console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


def log(message: str) -> None:
    """Print a message on stderr, above any bar."""
    _console.print(message)


def track(items: Iterable[_Item], title: str, total: int) -> Iterator[_Item]:
    """Yield `items`, of which there are `total`, and show how many are done."""
    if _console.is_terminal:
        yield from rich.progress.track(items, title, total, console=_console)
        return
    logged = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - logged > _LOG_INTERVAL_S:
            log(f"{title}: {done} of {total}")
            logged = time.monotonic()
        yield item
