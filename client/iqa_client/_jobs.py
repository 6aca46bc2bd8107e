"""From what a caller passes to the planes to score."""

import collections
import dataclasses
import itertools
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from PIL import Image

from iqa_client._datasets import (
    MIDDLE_FRAME_ONLY,
    Input,
    Key,
    Notify,
    ShardOptions,
    find_inputs,
    is_url,
    names_many,
    read_rows,
)
from iqa_client._fingerprint import fingerprint_of
from iqa_core.base.errors import ImageError
from iqa_core.reading import Plane, ReadOptions, Source, is_batch, open_planes

Item = Source | Mapping[str, Any] | None
"""An image, a folder, a shard or a batch; Hugging Face's dict for an image; or a null."""
Sources = Iterable[Item] | str | os.PathLike[str]
"""Many items; or one folder, shard, glob or batch."""

_PIXELS_IN_FLIGHT = 250_000_000
_BYTES_IN_FLIGHT = 2**30
_IN_MEMORY = (bytes, bytearray, memoryview, Image.Image)
_NOT_AN_IMAGE = "an image is a path, bytes, a PIL image, an array or a dict with 'bytes', not {}"


@dataclass(frozen=True)
class Job:
    """A plane to score, or the reason why a source has none."""

    path: str | None
    plane: Plane | ImageError
    warnings: frozenset[str] = frozenset()
    """About how the plane was chosen."""
    key: Key | None = None
    fingerprint: str | None = None
    encoded_bytes: int | None = None
    """The size of an image that was read from a shard or a URL."""

    @property
    def index(self) -> dict[str, int]:
        return {} if isinstance(self.plane, ImageError) else self.plane.index

    @property
    def file(self) -> str | None:
        """The path, if the image can be read from it again."""
        return self.path if self.encoded_bytes is None else None

    def memory_share(self) -> float:
        """Return the part of the memory budget that the job takes while it is in flight."""
        if isinstance(self.plane, ImageError):
            return 0
        if self.plane.is_slide:
            return 1
        series, (width, height) = self.plane.series, self.plane.size
        decoded = width * height / (series.reduction**2 if series.has_pyramid else 1)
        return min(
            1, max(decoded / _PIXELS_IN_FLIGHT, (self.encoded_bytes or 0) / _BYTES_IN_FLIGHT)
        )


def jobs_of_many(
    images: Sources,
    options: ReadOptions,
    shard_options: ShardOptions | None = None,
    one_per_image: bool = False,
) -> Iterator[Job]:
    """Return at least one job, with a key, for each item of `images`.

    Each item is done with before the next is asked for, so its owner may close or reuse it.
    Without `shard_options`, shards are passed over with a warning.

    Raises:
        TypeError: At once, if `images` is a single image.
    """
    finder = _Finder(options, shard_options, one_per_image)
    if isinstance(images, str | os.PathLike):
        path = os.fspath(images)
        if not names_many(path):
            raise TypeError(f"{path} is not a folder or a shard; put a single image in a list")
        return finder.jobs_of_path(path, itertools.count())
    if _is_batch(images, options):
        images = [images]  # type: ignore[list-item]
    items = _keyed_items(images, shard_options or ShardOptions())
    return finder.jobs_of_items(items)


def jobs_of_input(
    found: Input, options: ReadOptions, notify: Notify, one_per_image: bool = False
) -> Iterator[Job]:
    """Yield the jobs of a file or a shard. An error that ends a shard is a last job with no key."""

    def jobs_of_bytes(data: bytes | ImageError, name: str) -> Iterator[Job]:
        if isinstance(data, ImageError):
            yield Job(found.path, data)
            return
        jobs = find_jobs(data, found.path, options, name)
        for job in _collapse(jobs, one_per_image, animations=one_per_image or found.is_shard):
            yield dataclasses.replace(job, encoded_bytes=len(data))

    try:
        if found.error:
            raise found.error
        if found.is_shard:
            of_shard = fingerprint_of(found.path, found.stamp())
            for position, row in enumerate(read_rows(found, notify)):
                fingerprint = of_shard and f"{of_shard} row={position}"
                for job in jobs_of_bytes(row.data, row.name):
                    yield dataclasses.replace(job, key=row.key, fingerprint=fingerprint)
        elif is_url(found.location):
            yield from jobs_of_bytes(found.read(), found.path)
        else:
            jobs = find_jobs(found.path, found.path, options)
            yield from _collapse(jobs, one_per_image, one_per_image)
    except ImageError as error:
        yield Job(found.path, error)


def find_jobs(
    image: Source, path: str | None, options: ReadOptions, name: str = ""
) -> Iterator[Job]:
    """Yield a job for each plane of one image, or one with its error."""
    try:
        for plane in open_planes(image, options, hold=True, name=name):
            yield Job(path, plane)
    except ImageError as error:
        yield Job(path, error)


def path_of(image: object) -> str | None:
    return str(os.fsdecode(image)) if isinstance(image, str | os.PathLike) else None


@dataclass(frozen=True)
class _Finder:
    options: ReadOptions
    shard_options: ShardOptions | None
    one_per_image: bool

    def jobs_of_items(self, items: Iterable[tuple[Key | None, Any]]) -> Iterator[Job]:
        positions = itertools.count()
        for label, item in items:
            if _is_batch(item, self.options):
                for image in item:
                    yield from self._jobs_of_item(image, _key(label, next(positions)))
            else:
                yield from self._jobs_of_item(item, _key(label, next(positions)))

    def jobs_of_path(self, path: str, keys: Iterator[Key]) -> Iterator[Job]:
        """Yield the jobs of all that `path` names. Each file but a shard takes one of `keys`."""
        for found in find_inputs([path], self.shard_options or ShardOptions(), _warn):
            if found.is_shard and not self.shard_options and not found.is_named:
                _warn(f"passed over {found.path}: only score_many reads archives and tables")
                continue
            if not self.shard_options:
                found = dataclasses.replace(found, is_shard=False)
            jobs = jobs_of_input(found, self.options, _warn, self.one_per_image)
            yield from jobs if found.is_shard else _with_key(jobs, next(keys))

    def _jobs_of_item(self, item: Any, key: Key) -> Iterator[Job]:
        item, name = _unwrap(item)
        if (path := path_of(item)) is not None:
            jobs = self.jobs_of_path(path, itertools.repeat(key))
            yield next(jobs, Job(path, ImageError("it holds no images"), key=key))
            yield from jobs
        elif _is_image(item):
            jobs = find_jobs(item, None, self.options, name)
            yield from _with_key(_collapse(jobs, self.one_per_image, self.one_per_image), key)
        else:
            cause = (
                "the image is null" if _is_null(item) else _NOT_AN_IMAGE.format(type(item).__name__)
            )
            yield Job(None, ImageError(cause), key=key)


def _keyed_items(images: Any, options: ShardOptions) -> Iterator[tuple[Key | None, Any]]:
    """Pair each item of an iterable, or of a table's image column, with its label if it has one."""
    is_table = hasattr(images, "columns") or hasattr(images, "column_names")
    labels: Iterable[Any] = images.index if hasattr(images, "iloc") else itertools.repeat(None)
    if is_table:
        if not options.image_column:
            raise TypeError("pass a table's column of images, or name it with image_column=")
        labels = images[options.key_column] if options.key_column else labels
        images = images[options.image_column]
    elif isinstance(images, bytes | Image.Image) or len(getattr(images, "shape", ())) > 1:
        raise TypeError("score_many takes many images; put a single image or stack in a list")
    elif isinstance(images, Mapping) and "bytes" in images:
        raise TypeError("score_many takes many images; put a single image's dict in a list")
    return zip(labels, images, strict=False)


def _unwrap(item: Any) -> tuple[Any, str]:
    """Return the image in an Arrow scalar or in Hugging Face's dict, and its file name if any."""
    item = item.as_py() if hasattr(item, "as_py") else item
    if not (isinstance(item, Mapping) and item.keys() & {"bytes", "path"}):
        return item, ""
    if _is_null(item.get("bytes")):
        return item.get("path"), ""
    return item["bytes"], path_of(item.get("path")) or ""


def _is_image(item: Any) -> bool:
    is_array = hasattr(item, "dtype") and len(getattr(item, "shape", ())) > 0
    return is_array or hasattr(item, "read") or isinstance(item, _IN_MEMORY)


def _is_null(value: object) -> bool:
    """Whether a value is None, or NaN or NA, as pandas marks a missing one."""
    return (
        value is None
        or type(value).__name__ == "NAType"
        or (isinstance(value, numbers.Real) and math.isnan(value))
    )


def _key(label: Any, position: int) -> Key:
    label = label.as_py() if hasattr(label, "as_py") else label
    if _is_null(label):
        return position
    return int(label) if isinstance(label, numbers.Integral) else str(label)


def _with_key(jobs: Iterable[Job], key: Key) -> Iterator[Job]:
    return (dataclasses.replace(job, key=key) for job in jobs)


def _collapse(jobs: Iterator[Job], stacks: bool, animations: bool) -> Iterator[Job]:
    """Reduce one image's jobs to that of its middle frame, if it is of a kind that is asked for."""
    first = next(jobs)
    if isinstance(first.plane, Plane) and first.index:
        series = first.plane.series
        if animations if series.frames.is_photo and [*series.axes] == ["T"] else stacks:
            later = itertools.islice(jobs, math.prod(series.axes.values()) // 2)
            middle = collections.deque(itertools.chain([first], later), maxlen=1).pop()
            yield dataclasses.replace(middle, warnings=frozenset({MIDDLE_FRAME_ONLY}))
            return
    yield first
    yield from jobs


def _warn(note: str) -> None:
    warnings.warn(note, stacklevel=1)


def _is_batch(item: Any, options: ReadOptions) -> bool:
    """Four letters in `axes` describe one stack, and three each image of a batch."""
    return len(options.axes or "YXC") == 3 and is_batch(item)
