"""Atomic writes: a file or folder is replaced whole, or not at all."""

import contextlib
import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

_MAX_NAME_BYTES = 255


@contextlib.contextmanager
def replacing(target: Path, partial: Path | None = None) -> Iterator[Path]:
    """Yield a path to write a file or a folder at; on success it replaces `target`, in its mode.

    This does not ask what `target` is. A path that a user named goes through `claim_output`.

    Args:
        target: What to replace. A device or a pipe is yielded as it is.
        partial: Where to write, for a caller that holds a lock. By default a hidden, random name.
    """
    if is_stream(target):
        yield target
        return
    resolved = target.resolve()
    # Not the process id, which is 1 in every container that shares the volume.
    partial = partial or hidden_sibling(resolved, f"{os.urandom(8).hex()}.partial")
    try:
        _remove(partial)
        if resolved.is_file():  # a private file must not be readable while it is written, either
            partial.touch(stat.S_IMODE(resolved.stat().st_mode) | stat.S_IRUSR | stat.S_IWUSR)
        yield partial
        with contextlib.suppress(OSError):  # nothing to replace, or a file system without modes
            shutil.copymode(resolved, partial)
        if partial.is_dir() and resolved.is_dir():
            old = resolved.rename(hidden_sibling(resolved, f"{os.urandom(8).hex()}.old"))
            partial.rename(resolved)
            shutil.rmtree(old)
        else:
            partial.replace(resolved)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(target)
        raise
    finally:
        _remove(partial)


def is_stream(path: Path) -> bool:
    """Whether `path` is a device or a pipe, such as /dev/null, which must not be replaced."""
    return os.path.exists(path) and (path.is_char_device() or path.is_fifo())


def hidden_sibling(path: Path, suffix: str) -> Path:
    """`.NAME.suffix` beside `path`. A name that would be too long is replaced by its hash."""
    name = f".{path.name}.{suffix}"
    if len(os.fsencode(name)) > _MAX_NAME_BYTES:
        name = f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()}.{suffix}"
    return path.with_name(name)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
