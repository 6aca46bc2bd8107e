"""Writing that leaves either the whole output or none of it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write a file or a folder at; it takes `target`'s place on success."""
    if target.is_char_device() or target.is_fifo():  # such as /dev/null, which must stay
        yield target
        return
    target = target.resolve()
    partial = target.with_name(f".{target.name[:40]}.{os.getpid()}.partial")
    try:
        yield partial
        if partial.is_dir() and target.is_dir():
            old = target.rename(partial.with_suffix(".old"))
            partial.rename(target)
            shutil.rmtree(old)
        else:
            partial.replace(target)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(target)
        raise
    finally:
        if partial.is_dir():
            shutil.rmtree(partial)
        elif partial.exists():
            partial.unlink()
