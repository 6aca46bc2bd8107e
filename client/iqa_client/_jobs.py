"""From what a caller passes to the planes to score."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from PIL import Image

from iqa_core.base.errors import ImageError
from iqa_core.reading import Plane, ReadOptions, Source, is_batch, open_planes
from iqa_core.reading.folders import find_images

Sources = Iterable[Source] | str | os.PathLike[str]
"""Images, folders and batches; or one folder, or one batch."""

_PIXELS_IN_FLIGHT = 250_000_000


@dataclass(frozen=True)
class Job:
    """A plane to score, or the reason why a source has none."""

    path: str | None
    plane: Plane | ImageError
    warnings: frozenset[str] = frozenset()
    """About how the plane was chosen."""

    @property
    def index(self) -> dict[str, int]:
        return {} if isinstance(self.plane, ImageError) else self.plane.index

    def memory_share(self) -> float:
        if isinstance(self.plane, ImageError):
            return 0
        if self.plane.is_slide:
            return 1
        series, (width, height) = self.plane.series, self.plane.size
        decoded = width * height / (series.reduction**2 if series.has_pyramid else 1)
        return min(1, decoded / _PIXELS_IN_FLIGHT)


def jobs_of_many(images: Sources, options: ReadOptions) -> Iterator[Job]:
    """Each source is done with before the next is asked for, so its owner may close or reuse it.

    Raises:
        TypeError: At once, if `images` is a single image.
    """
    if isinstance(images, str | os.PathLike):
        if not os.path.isdir(images):
            raise TypeError(f"{os.fspath(images)} is not a folder; put a single image in a list")
        images = [images]
    elif _is_batch(images, options):
        images = [images]  # type: ignore[list-item]
    elif isinstance(images, bytes | Image.Image) or _has_the_shape_of_pixels(images):
        raise TypeError("score_many takes many images; put a single image or stack in a list")
    return (job for item in images for job in _jobs_of_item(item, options))


def find_jobs(image: Source, path: str | None, options: ReadOptions) -> Iterator[Job]:
    try:
        for plane in open_planes(image, options, hold=True):
            yield Job(path, plane)
    except ImageError as error:
        yield Job(path, error)


def path_of(image: Source) -> str | None:
    return os.fspath(image) if isinstance(image, str | os.PathLike) else None


def _jobs_of_item(item: Any, options: ReadOptions) -> Iterator[Job]:
    if (named := path_of(item)) is not None:
        for path, problem in find_images([named]):
            yield from [Job(path, problem)] if problem else find_jobs(path, path, options)
    else:
        for image in item if _is_batch(item, options) else [item]:
            yield from find_jobs(image, None, options)


def _has_the_shape_of_pixels(item: Any) -> bool:
    """A data frame's column of paths has a shape too, but of one axis."""
    return len(getattr(item, "shape", ())) > 1


def _is_batch(item: Any, options: ReadOptions) -> bool:
    """Four letters in `axes` describe one stack, and three each image of a batch."""
    return len(options.axes or "YXC") == 3 and is_batch(item)
