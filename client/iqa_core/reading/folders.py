"""Finding the images among files and folders."""

import os
from collections.abc import Iterable, Iterator

from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.formats import registry as formats

STDIN = "-"
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def find_images(paths: Iterable[str]) -> Iterator[tuple[str, ImageError | None]]:
    """Give files as they are named, and whatever looks like an image in folders, in order.

    Yields:
        Each path, with an error if it is a folder that cannot be listed.
    """
    for path in paths:
        if path != STDIN and os.path.isdir(path):
            yield from _walk(path, set())
        else:
            yield path, None


def is_image_folder(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a Zarr store, which is opened as one file is, and not walked."""
    return os.path.isdir(path) and (
        os.path.normpath(path).lower().endswith(".zarr")
        or any(os.path.isfile(os.path.join(path, mark)) for mark in _ZARR_MARKS)
    )


def looks_like_image(path: str | os.PathLike[str]) -> bool:
    """Whether a file's name or first bytes are an image's, even one that cannot be read."""
    return formats.by_suffix(os.fspath(path)) is not None or is_image(path)


def is_image(path: str | os.PathLike[str]) -> bool:
    """Whether a file is there, and starts as an image does."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return formats.recognise(file.read(formats.HEAD_BYTES)) is not None
    except OSError:
        return False


def _walk(folder: str, seen: set[tuple[int, int]]) -> Iterator[tuple[str, ImageError | None]]:
    if is_image_folder(folder):
        yield folder, None
        return
    try:
        status = os.stat(folder)
        if (status.st_dev, status.st_ino) in seen:  # a link back to somewhere already visited
            return
        seen.add((status.st_dev, status.st_ino))
        names = sorted(os.listdir(folder))
    except OSError as error:
        yield folder, ImageError(f"cannot list the folder: {one_line(error)}")
        return
    for name in names:
        path = os.path.join(folder, name)
        if name.startswith("._"):  # macOS metadata
            continue
        if os.path.isdir(path):
            yield from _walk(path, seen)
        elif os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device would block
            continue
        elif looks_like_image(path):  # a broken .jpg must be reported
            yield path, None
