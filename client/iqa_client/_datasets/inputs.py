"""From paths, folders, globs and URLs to the files that they name."""

import contextlib
import glob
import io
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from iqa_client._datasets import stores
from iqa_client._datasets.rows import Notify, ShardOptions
from iqa_client._datasets.stores import is_url as is_url
from iqa_client._fingerprint import Stamp, stamp_of
from iqa_core.base.errors import ImageError, one_line
from iqa_core.reading.folders import find_images, is_archive, is_image, is_in_bin_or_cache
from iqa_core.reading.formats.registry import HEAD_BYTES, by_suffix

_NUMBER_RANGE = re.compile(r"\{(\d+)\.\.(\d+)\}")
_UNREAD_ARCHIVES = {
    (".7z", ".rar", ".tfrecord"): "only tar, zip and Parquet are read",
    (".arrow",): "load it with `datasets`, and pass its image column to score_many",
}
_SIGNATURES = {
    "tar": rb".{257}ustar",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}


@dataclass(frozen=True)
class Input:
    """An image file or a shard, on disk or in a store."""

    location: str = field(repr=False)
    """What is opened. A URL may hold secrets."""
    options: ShardOptions
    is_shard: bool = False
    is_named: bool = True
    """False if it was found in a folder or by a glob."""
    error: ImageError | None = None
    """Why it cannot be listed or read."""

    @property
    def path(self) -> str:
        """Its name in records and messages."""
        return stores.redact(self.location) if is_url(self.location) else self.location

    def open(self, random_access: bool = False) -> io.BufferedReader:
        """Open it for reading, or raise `ImageError`."""
        if is_url(self.location):
            return io.BufferedReader(stores.RemoteFile(self.location, self.options, random_access))
        try:
            return open(self.location, "rb")
        except (OSError, ValueError) as error:
            raise ImageError(f"cannot open it: {one_line(error)}") from error

    def read(self) -> bytes:
        """Return a whole image file, or raise `ImageError`."""
        with self.open() as file:
            data = file.read(self.options.max_bytes + 1)
        if len(data) > self.options.max_bytes:
            raise ImageError(f"it is over the limit of {self.options.max_bytes:,} bytes")
        return data

    def stamp(self) -> Stamp | None:
        """Return its size and a number that changes when it does, or None if it is not there."""
        if not is_url(self.location):
            return stamp_of(self.location)
        with contextlib.suppress(ImageError):
            return stores.stamp(self.location, self.options)
        return None


def find_inputs(paths: Iterable[str], options: ShardOptions, notify: Notify) -> Iterator[Input]:
    """Yield the images and shards that `paths` name, in order. No shard is read."""
    for path in paths:
        for name in _expand_ranges(path):
            for found in (_find_remote if is_url(name) else _find_local)(name, options):
                advice = _unread_archive(found.path)
                if not advice:
                    yield found
                elif found.is_named:
                    yield Input(found.location, options, error=ImageError(advice))
                else:
                    notify(f"passed over {found.path}: {advice}")


def names_many(path: str) -> bool:
    """Whether `path` can stand for many images, as a folder, a shard, a glob or a prefix does."""
    if _is_glob(path) or _NUMBER_RANGE.search(path):
        return True
    if is_url(path):
        return by_suffix(stores.redact(path)) is None
    return os.path.isdir(path) or _is_shard(path)


def container_kind(head: bytes) -> str | None:
    """Name the archive, table or compression format of a file that starts with `head`."""
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)


def _unread_archive(name: str) -> str | None:
    """Return what to do instead, if `name` is that of an archive in a format that is not read."""
    ends = name.lower().endswith
    return next((advice for suffixes, advice in _UNREAD_ARCHIVES.items() if ends(suffixes)), None)


def _expand_ranges(path: str) -> Iterator[str]:
    match = _NUMBER_RANGE.search(path)
    if not match or os.path.lexists(path):
        yield path
        return
    first, last = match.groups()
    step = 1 if int(first) <= int(last) else -1
    for number in range(int(first), int(last) + step, step):
        digits = str(number).zfill(min(len(first), len(last)))
        yield from _expand_ranges(path[: match.start()] + digits + path[match.end() :])


def _find_local(name: str, options: ShardOptions) -> Iterator[Input]:
    matches = sorted(glob.glob(name, recursive=True)) if _is_glob(name) else []
    if "**" in name:  # it matches a folder and its files alike
        matches = [m for m in matches if not (os.path.isdir(m) or is_in_bin_or_cache(m))]
    readable = [m for m in matches if os.path.isdir(m) or _has_known_suffix(m) or is_image(m)]
    for path, error in find_images(readable or matches or [name], with_archives=True):
        is_shard = not error and not os.path.isdir(path) and _is_shard(path)
        yield Input(path, options, is_shard, path == name, error)


def _find_remote(url: str, options: ShardOptions) -> Iterator[Input]:
    try:
        files = stores.list_files(url, options)
    except ImageError as error:
        yield Input(url, options, error=error)
        return
    if files is None:
        yield _remote_file(url, options)
        return
    files = [file for file in files if _has_known_suffix(file) and "/._" not in file]
    if not files:
        yield Input(url, options, error=ImageError("the store has no images or shards there"))
    for file in files:
        yield Input(file, options, is_archive(file), is_named=False)


def _is_glob(path: str) -> bool:
    return stores.has_wildcard(path) and not stores.is_http(path) and not os.path.lexists(path)


def _remote_file(url: str, options: ShardOptions) -> Input:
    if _has_known_suffix(name := stores.redact(url)):
        return Input(url, options, is_archive(name))
    try:
        with Input(url, options).open() as file:
            return Input(url, options, container_kind(file.read(HEAD_BYTES)) is not None)
    except ImageError as error:
        return Input(url, options, error=error)


def _has_known_suffix(name: str) -> bool:
    return is_archive(name) or by_suffix(name) is not None


def _is_shard(path: str) -> bool:
    if _has_known_suffix(path) or not os.path.isfile(path):
        return is_archive(path)
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return container_kind(file.read(HEAD_BYTES)) is not None
    return False
