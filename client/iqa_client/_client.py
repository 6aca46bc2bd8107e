"""The client: from sources to planes, to a transport, to results."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

import numpy as np
from PIL import Image

from iqa_client._transports import Answer, Request, Transport
from iqa_client._transports.settings import Settings, Tls
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS, RETRIES, TIMEOUT_S
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.manifest import FusionRule, Manifest
from iqa_core.ensemble import check_rule
from iqa_core.pipeline.result import ModelInfo, Result
from iqa_core.reading import Plane, ReadOptions, Source, choose_plane, open_planes

_PIXELS_IN_FLIGHT = 250_000_000


class ScoreOptions(TypedDict, total=False):
    maps: bool
    """Whether to return maps (default True). Leaving them out saves traffic from a server."""
    intensity_range: tuple[float, float] | None
    """The sample values of black and white. By default they follow from the type and the data."""
    axes: str | None
    """For arrays: a letter an axis, such as "ZYX". C is colour if it has 1, 3 or 4 entries."""
    resize: int | None
    """Shrink the longer side to this many pixels first, to judge at the size of display."""


@dataclass(frozen=True)
class Job:
    """A plane to score, or the reason why a source has none."""

    path: str | None
    plane: Plane | ImageError

    def memory_share(self) -> float:
        if isinstance(self.plane, ImageError):
            return 0
        return self.plane.size[0] * self.plane.size[1] / _PIXELS_IN_FLIGHT


class Client:
    """Scores images in this process or, given `server`, on Triton. Threads may share one.

    Args:
        server: "host:port", or several in a list or separated by commas.
        model: A name, `name@version`, or a bundle's folder.
        fusion: How a model's experts are combined, if not by its own rule.
        max_pixels: Larger images are refused from their header.
        timeout_s: The deadline for each call to the server, retries included.
        retries: How often a transient failure is tried again.
        tls: Encrypts the connection.
        token: Sent as `authorization: Bearer <token>`.
    """

    def __init__(
        self,
        server: str | Sequence[str] | None = None,
        *,
        model: str | os.PathLike[str] = "default",
        fusion: FusionRule | None = None,
        max_pixels: int = MAX_PIXELS,
        timeout_s: float = TIMEOUT_S,
        retries: int = RETRIES,
        tls: Tls | None = None,
        token: str | None = None,
    ) -> None:
        check_rule(fusion)
        self._rule, self._max_pixels = fusion, max_pixels
        self._transport: Transport
        if server is None:
            if tls:
                raise ValueError("TLS is for a server, and none is named")
            from iqa_client._transports.local import LocalTransport

            self._transport = LocalTransport(model)
        else:
            from iqa_client._transports.remote import RemoteTransport

            listed = server.split(",") if isinstance(server, str) else server
            addresses = tuple(address.strip() for address in listed if address.strip())
            self._transport = RemoteTransport(
                Settings(addresses, timeout_s, retries, tls, token), model
            )

    def model_info(self) -> ModelInfo:
        """The model in use. With a server, the first call also shows that it can be reached."""
        return _to_info(self._transport.manifest())

    def models(self) -> list[ModelInfo]:
        """The shipped models, or the server's."""
        return [_to_info(manifest) for manifest in self._transport.available()]

    def score(
        self,
        image: Source,
        *,
        index: Mapping[str, int] | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Result:
        """Score a path, a file's bytes, a PIL image or an array. Raises `ImageError` for a bad one.

        Of a stack it scores the plane at `index`; without one, the first, with a warning.
        """
        reading, maps = self._split(options)
        path = _path_of(image)
        try:
            plane, warnings = choose_plane(open_planes(image, reading), index)
            answer = self._transport.answer(Request(plane, maps, self._rule, alone=True))
        except ImageError as error:
            raise ImageError(f"{path}: {error}" if path else str(error)) from error.__cause__
        answer = dataclasses.replace(answer, warnings=answer.warnings | warnings)
        return _to_result(path, plane, answer, maps)

    def score_many(
        self,
        images: Iterable[Source],
        *,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Generator[Result, None, None]:
        """Stream one result for each image or plane, in order, with `concurrency` in flight.

        A bad image gives a result with `error` set, and the rest go on.
        """
        if isinstance(images, str | bytes | os.PathLike | Image.Image) or hasattr(images, "shape"):
            raise TypeError("score_many takes many images; put a single image or stack in a list")
        reading, maps = self._split(options)
        sources = map(_snapshot, images)
        jobs = (job for image in sources for job in find_jobs(image, _path_of(image), reading))
        return self._score_jobs(jobs, maps, concurrency)

    def close(self) -> None:
        """Free the connection or the loaded graphs. Calls waiting on a server are cancelled."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _split(self, options: ScoreOptions) -> tuple[ReadOptions, bool]:
        if unknown := options.keys() - ScoreOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        limits = options.get("intensity_range")
        if limits is not None:
            low, high = map(float, limits)  # it may be an array, as from `np.percentile`
            limits = low, high
        reading = ReadOptions(
            limits,
            options.get("axes"),
            options.get("resize"),
            self._max_pixels,
        )
        return reading, options.get("maps", True)

    def _score_jobs(
        self, jobs: Iterator[Job], maps: bool, concurrency: int | None
    ) -> Generator[Result, None, None]:
        self._transport.manifest()  # a server that is down fails here, once
        workers = self._transport.concurrency if concurrency is None else concurrency
        work = functools.partial(self._score_job, maps=maps, alone=workers == 1)
        yield from map_in_order(work, jobs, workers, Job.memory_share)

    def _score_job(self, job: Job, maps: bool, alone: bool) -> Result:
        plane, identity = job.plane, self._transport.manifest().identity
        if isinstance(plane, ImageError):
            return Result(path=job.path, error=str(plane), model=identity)
        try:
            answer = self._transport.answer(Request(plane, maps, self._rule, alone))
        except ImageError as error:
            return Result(path=job.path, index=plane.index, error=str(error), model=identity)
        return _to_result(job.path, plane, answer, maps)


def find_jobs(image: Source, path: str | None, options: ReadOptions) -> Iterator[Job]:
    try:
        for plane in open_planes(image, options):
            yield Job(path, plane)
    except ImageError as error:
        yield Job(path, error)


def _snapshot(image: Source) -> Source:
    """Pixels are read later, by when a camera or `ImageSequence` may have put the next frame in."""
    if type(image) is np.ndarray:
        is_one_plane = image.ndim == 2 or (image.ndim == 3 and min(image.shape) <= 4)
        return image.copy() if is_one_plane else image
    if isinstance(image, Image.Image) and getattr(image, "is_animated", False):
        with contextlib.suppress(Exception):  # a bad frame is reported when it is read
            return image.copy()
    return image


def _path_of(image: Source) -> str | None:
    return os.fspath(image) if isinstance(image, str | os.PathLike) else None


def _to_info(manifest: Manifest) -> ModelInfo:
    return ModelInfo(manifest.name, manifest.version, manifest.labels, manifest.description)


def _to_result(path: str | None, plane: Plane, answer: Answer, maps: bool) -> Result:
    manifest, judgement = answer.manifest, answer.judgement
    result = Result(
        path=path,
        index=plane.index,
        width=plane.size[0],
        height=plane.size[1],
        warnings=sorted(answer.warnings),
        model=manifest.identity,
    )
    if judgement is None:
        return result
    probabilities = [] if judgement.probabilities is None else judgement.probabilities.tolist()
    distortions = dict(zip(manifest.labels, _round_keeping_sum(probabilities), strict=True))
    interval = judgement.interval
    return dataclasses.replace(
        result,
        score=round(judgement.score, 3),
        interval=interval and (round(interval[0], 3), round(interval[1], 3)),
        distortion=max(distortions, key=distortions.__getitem__, default=None),
        distortions=distortions,
        quality_map=judgement.quality_map if maps else None,
        probability_map=judgement.probability_map if maps else None,
        cell_size=manifest.grid.cell * plane.series.reduction,
    )


def _round_keeping_sum(probabilities: list[float]) -> list[float]:
    totals = [round(total, 5) for total in itertools.accumulate(probabilities, initial=0.0)]
    return [round(after - before, 5) for before, after in itertools.pairwise(totals)]
