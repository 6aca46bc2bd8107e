"""Finding the images among files and folders."""

import os
from collections.abc import Iterable, Iterator

from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading import formats

STDIN = "-"


def find_images(paths: Iterable[str]) -> Iterator[tuple[str, ImageError | None]]:
    """Files as given, and the images in folders. A folder that cannot be listed has an error."""
    for path in paths:
        if path != STDIN and os.path.isdir(path):
            yield from _walk(path, set())
        else:
            yield path, None


def is_image(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return formats.recognise(file.read(formats.HEAD_BYTES)) is not None
    except OSError:
        return False


def _walk(folder: str, seen: set[tuple[int, int]]) -> Iterator[tuple[str, ImageError | None]]:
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
        elif formats.has_image_suffix(name) or is_image(path):  # a broken .jpg must be reported
            yield path, None
