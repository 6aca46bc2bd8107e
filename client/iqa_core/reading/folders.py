"""Finding the images among files and folders."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath

from iqa_core.base.errors import ImageError, one_line
from iqa_core.base.text import printable
from iqa_core.reading.formats import registry as formats

STDIN = "-"
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_ARCHIVE_SUFFIXES = (
    *(".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz", ".tar.zst"),
    *(".zip", ".7z", ".rar", ".parquet", ".pq", ".arrow", ".tfrecord"),
)
_BIN_OR_CACHE = re.compile(
    r"""(.*/)?(
        \.Trash(-\d+)? | \.local/share/Trash | \.(sh_)?thumbnails | \.cache/thumbnails  # Linux
      | \.Trashes | \.AppleDouble | __MACOSX | [^/]+\.photoslibrary/resources           # macOS
      | \$RECYCLE\.BIN | (?-i:RECYCLE[RD])                                              # Windows
      | \.trashed-\d+-[^/]+                                                             # Android
      | \#recycle | \#snapshot | @eaDir | \.SynologyWorkingDirectory                    # Synology
      | @Recycle | @Recently-Snapshot | \.@__thumb | \.recycle | \.stversions  # other file servers
      | \.dtrash | [^/]+\.lrdata | CaptureOne/Cache | \.cache/darktable        # photo catalogues
    )""",
    re.IGNORECASE | re.VERBOSE,
)


def find_images(
    paths: Iterable[str], with_archives: bool = False, quiet: bool = False
) -> Iterator[tuple[str, ImageError | None]]:
    """Yield files as they are named, and whatever looks like an image in folders, in order.

    Recycle bins and thumbnail caches are searched only if they are named. Of an OME-TIFF set,
    only the first file is yielded, as reading it reads them all.

    Args:
        paths: Files and folders.
        with_archives: Also yield the archives in folders.
        quiet: Log no warning about the bins and caches that were skipped.

    Yields:
        Each path, with an error if it is a folder that cannot be listed.
    """
    skipped: list[str] = []
    siblings: set[str] = set()
    for path in paths:
        is_folder = path != STDIN and os.path.isdir(path)
        found = _walk(path, with_archives, set(), skipped) if is_folder else [(path, None)]
        for file, error in found:
            if not (siblings and os.path.realpath(file) in siblings):
                siblings |= formats.sibling_files(file)
                yield file, error
    if skipped and not quiet:
        names = list({os.path.basename(path): printable(path) for path in skipped}.values())[:5]
        more = f" and {len(skipped) - len(names):,} more" if len(skipped) > len(names) else ""
        logging.getLogger(__name__).warning(
            "note: skipped recycle bins and thumbnail caches (name one to read it): %s%s",
            ", ".join(names),
            more,
        )


def is_in_bin_or_cache(path: str) -> bool:
    """Whether `path` is, or lies in, a recycle bin or a thumbnail cache."""
    absolute = PurePath(os.path.abspath(path))
    return any(_is_bin_or_cache(str(part)) for part in (absolute, *absolute.parents))


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether a file's name is that of an archive or a table that may hold images."""
    name = os.fspath(path)
    return name.lower().endswith(_ARCHIVE_SUFFIXES) and formats.by_suffix(name) is None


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


def _is_bin_or_cache(path: str) -> bool:
    return bool(_BIN_OR_CACHE.fullmatch(os.path.abspath(path).replace(os.sep, "/")))


def _walk(
    folder: str, with_archives: bool, seen: set[tuple[int, int]], skipped: list[str]
) -> Iterator[tuple[str, ImageError | None]]:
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
        if _is_bin_or_cache(path):
            skipped.append(path)
        elif os.path.isdir(path):
            yield from _walk(path, with_archives, seen, skipped)
        elif os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device would block
            continue
        elif looks_like_image(path) or (with_archives and is_archive(path)):
            yield path, None
