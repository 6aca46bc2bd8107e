"""The client: from sources to planes, to a transport, to results."""

import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple, Self, TypedDict, Unpack

from iqa_client._jobs import Job, Sources, jobs_of_many, path_of
from iqa_client._origin import Origin, pack_thumbnail
from iqa_client._portable import PortableTransport
from iqa_client._result import Result
from iqa_client._similarity import SIMILARITY
from iqa_client._transports import Answer, Request, Transport
from iqa_client._transports.settings import Settings, Tls
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS, RETRIES, TIMEOUT_S
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.manifest import FusionRule, Manifest
from iqa_core.ensemble import check_rule
from iqa_core.pipeline.fusion import Judgement
from iqa_core.pipeline.result import MEASURE_KEYS, ModelInfo, with_judgement
from iqa_core.reading import Plane, ReadOptions, Source, choose_plane, open_planes


class ScoreOptions(TypedDict, total=False):
    """The keyword arguments that say how images are read, and what their results hold."""

    maps: bool
    """Whether to return maps (default True). Leaving them out saves memory and traffic."""
    intensity_range: tuple[float, float] | None
    """The sample values of black and white. By default they follow from the values."""
    axes: str | None
    """For arrays: a letter an axis, such as "ZYX". C is colour if it has 1, 3 or 4 entries."""
    resize: int | None
    """Shrink the longer side to this many pixels first, to judge at the size of display."""
    measures: bool
    """Whether to add focus, noise and clipping, measured on the raw values (default False)."""


class _Asked(NamedTuple):
    maps: bool
    alone: bool
    measures: bool
    embedding: bool = False
    stopped: threading.Event | None = None


class Client:
    """Scores images in this process or, given `server`, on Triton.

    Threads may share a client. It can be pickled or inherited by a fork, and then loads its model
    or connects once in each process. A pickle holds `token`.

    Args:
        server: "host:port", or several in a list or separated by commas.
        model: A name, `name@version`, or a bundle's folder.
        fusion: How a model's experts are combined, if not by its own rule.
        max_pixels: Larger images are refused from their header.
        timeout_s: The deadline for each call to the server, retries included.
        retries: How often a transient failure is tried again.
        tls: Encrypts the connection.
        token: Sent as `authorization: Bearer <token>`.

    Raises:
        ModelError: The model is unknown, or its bundle is damaged.
        ValueError: Another argument is wrong.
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
        self._is_local, settings = server is None, None
        if server is not None:
            listed = server.split(",") if isinstance(server, str) else server
            addresses = tuple(address.strip() for address in listed if address.strip())
            settings = Settings(addresses, timeout_s, retries, tls, token)
        elif tls:
            raise ValueError("TLS is for a server, and none is named")
        self._on_tiles: Callable[[int, int], None] | None = None  # for a slide's progress bar
        self._portable = PortableTransport(settings, model)
        self._portable.get()  # a wrong model or address is reported here, not at the first image

    def model_info(self) -> ModelInfo:
        """The model in use. With a server, the first call also shows that it can be reached.

        Raises:
            ModelError: The server has no such model.
            ServerError: It cannot be reached.
        """
        return _to_info(self._transport.manifest())

    def models(self) -> list[ModelInfo]:
        """The shipped models, or the server's.

        Raises:
            ServerError: The server cannot be reached.
        """
        return [_to_info(manifest) for manifest in self._transport.available()]

    def score(
        self,
        image: Source,
        *,
        index: Mapping[str, int] | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Result:
        """Judge one image.

        Args:
            image: A path, a file's bytes, an open file, a PIL image, or an array or tensor of grey
                or RGB values: [H, W], [H, W, 3], [3, H, W], or a batch of one.
            index: The plane of a stack, such as `{"Z": 9}`. By default the first, with a warning.
            **options: `maps`, `intensity_range`, `axes`, `resize` and `measures`.

        Returns:
            The verdict. Its score runs from 0 to 100, and is None if there is nothing to judge.

        Raises:
            ImageError: The image cannot be read, is over a limit, or has no such plane.
            ServerError: The server failed or missed the deadline.
        """
        reading, path = self._reading(options), path_of(image)
        try:
            plane, warnings = choose_plane(open_planes(image, reading), index)
            job = Job(path, plane, frozenset(warnings))
            maps, measures = options.get("maps", True), options.get("measures", False)
            return self._judge(job, _Asked(maps, alone=True, measures=measures))
        except ImageError as error:
            raise ImageError(f"{path}: {error}" if path else str(error)) from error.__cause__

    def score_many(
        self,
        images: Sources,
        *,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Generator[Result, None, None]:
        """Judge many images, several at a time, in bounded memory.

        Args:
            images: A folder, a batch of shape [N, 3, H, W] or [N, H, W, 3], or any iterable of
                folders, batches and what `score` takes. An item may be closed or overwritten as
                soon as the next is asked for.
            concurrency: How many are in flight. By default, enough for the cores or the servers.
            **options: As for `score`.

        Returns:
            A generator of one result for each image or plane, in order. A bad image gives a
            result with `error` set, and the rest go on.

        Raises:
            TypeError: `images` is a single image.
            ServerError: While iterating, if the server fails.
        """
        jobs = jobs_of_many(images, self._reading(options))
        maps, measures = options.get("maps", True), options.get("measures", False)
        return self._score_jobs(jobs, maps, concurrency, measures)

    def group(
        self,
        images: Sources,
        *,
        similarity: float = SIMILARITY,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> list[Result]:
        """Judge many images, gather copies and shots of one scene, and mark the best of each.

        Args:
            images: As for `score_many`.
            similarity: How alike pictures must be: above 0, and 1 for exact copies only.
            concurrency: As for `score_many`.
            **options: As for `score`, but maps are left out unless asked for.

        Returns:
            One result for each image or plane, in order, with `group` and `best` set. A RAW file
            and its JPEG twin are one shot, and share both.

        Raises:
            TypeError: `images` is a single image.
            ValueError: `similarity` is out of range.
            ServerError: The server failed.
        """
        from iqa_client._groups import group_jobs

        jobs = jobs_of_many(images, self._reading(options))
        maps, measures = options.get("maps", False), options.get("measures", False)
        return group_jobs(self, jobs, maps, concurrency, similarity, measures)

    def close(self) -> None:
        """Free the connection or the loaded graphs. Calls waiting on a server are cancelled."""
        self._portable.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _transport(self) -> Transport:
        return self._portable.get()

    def _reading(self, options: ScoreOptions) -> ReadOptions:
        if unknown := options.keys() - ScoreOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        limits = options.get("intensity_range")
        if limits is not None:
            low, high = map(float, limits)  # it may be an array, as from `np.percentile`
            limits = low, high
        return ReadOptions(limits, options.get("axes"), options.get("resize"), self._max_pixels)

    def _score_jobs(
        self, jobs: Iterator[Job], maps: bool, concurrency: int | None, measures: bool = False
    ) -> Generator[Result, None, None]:
        self._transport.manifest()  # a server that is down fails here, once
        workers = self._transport.concurrency if concurrency is None else concurrency
        stopped = threading.Event()
        work = functools.partial(
            self._score_job, maps=maps, alone=workers == 1, measures=measures, stopped=stopped
        )
        try:
            yield from map_in_order(work, jobs, workers, Job.memory_share)
        finally:
            stopped.set()  # a slide that nobody waits for would keep the cores for minutes

    def _score_job(
        self,
        job: Job,
        maps: bool,
        alone: bool,
        measures: bool = False,
        embedding: bool = False,
        stopped: threading.Event | None = None,
    ) -> Result:
        """`_judge`, with a bad image's error in its result."""
        try:
            return self._judge(job, _Asked(maps, alone, measures, embedding, stopped))
        except ImageError as error:
            manifest = self._transport.manifest()
            return Result(
                path=job.path,
                index=job.index,
                measures={} if measures else None,
                error=str(error),
                model=manifest.identity,
                _origin=Origin(labels=manifest.labels),
            )

    def _judge(self, job: Job, asked: _Asked) -> Result:
        plane, thumbnail = job.plane, None
        if isinstance(plane, ImageError):
            raise plane
        # A file that goes to a server as it is would be decoded for its thumbnail alone.
        is_decoded_here = self._is_local or plane.file_bytes is None
        if asked.maps and job.path is None and is_decoded_here and not plane.is_slide:
            picture = plane.read()
            plane = dataclasses.replace(plane, decoded=picture)
            thumbnail = pack_thumbnail(picture.pixels)
        if plane.is_slide:
            answer, cell_size = self._answer_slide(plane, asked.stopped)
        else:
            request = Request(plane, asked.maps, self._rule, asked.alone, asked.embedding)
            answer, cell_size = self._transport.answer(request), None
        manifest, judgement = answer.manifest, answer.judgement
        file = job.path and os.path.abspath(job.path)
        result = Result(
            path=job.path,
            index=plane.index,
            names=plane.names,
            width=plane.size[0],
            height=plane.size[1],
            measures=_measure(plane) if asked.measures else None,
            warnings=sorted(answer.warnings | job.warnings),
            model=manifest.identity,
            embedding=judgement.embedding if asked.embedding and judgement else None,
            _origin=Origin(file, plane.series.options, thumbnail, manifest.labels),
        )
        result = with_judgement(result, judgement, manifest, plane.series.reduction, cell_size)
        if asked.maps:
            return result
        return dataclasses.replace(result, quality_map=None, probability_map=None, judged_map=None)

    def _answer_slide(self, plane: Plane, stopped: threading.Event | None) -> tuple[Answer, int]:
        """Also gives the side of its maps' cells."""
        from iqa_core.pipeline.slide import judge_slide

        transport = self._transport

        def judge_tile(tile: Plane) -> Judgement | None:
            if stopped and stopped.is_set():
                raise CancelledError
            return transport.answer(Request(tile, True, self._rule, alone=False)).judgement

        manifest = transport.manifest()
        slide = judge_slide(plane, manifest, judge_tile, transport.concurrency, self._on_tiles)
        return Answer(manifest, slide.warnings, slide.judgement), slide.cell_size


def _measure(plane: Plane) -> dict[str, float | None]:
    from iqa_core.measures.plane import measure

    try:
        return measure(plane)
    except ImageError:  # it was judged from a pyramid, and is too large to read whole
        return dict.fromkeys(MEASURE_KEYS)


def _to_info(manifest: Manifest) -> ModelInfo:
    return ModelInfo(manifest.name, manifest.version, manifest.labels, manifest.description)
