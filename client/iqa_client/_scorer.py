"""The scorer under `Client`, the commands and grouping: from planes to results."""

import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Self

from iqa_client._jobs import Job
from iqa_client._origin import Origin, pack_thumbnail
from iqa_client._portable import PortableTransport
from iqa_client._result import Result
from iqa_client._transports import Answer, Request, Transport
from iqa_client._transports.settings import Target
from iqa_core.base.devices import Device
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.manifest import FusionRule, Manifest
from iqa_core.ensemble import check_rule
from iqa_core.pipeline.fusion import Judgement
from iqa_core.pipeline.result import MEASURE_KEYS, ModelInfo, with_judgement
from iqa_core.reading import Plane

_OUT_OF_MEMORY = "there is not enough memory to score it; try --resize, or fewer --jobs"

TileProgress = Callable[[int, int], None]
"""Called with the number of a slide's tiles that are done, and their total."""


@dataclass(frozen=True)
class Outputs:
    """What a result holds besides its score and findings."""

    maps: bool = False
    measures: bool = False
    embedding: bool = False


class Scorer:
    """Scores planes on a device of this machine or on a server. Threads may share one."""

    def __init__(
        self,
        target: Target = Device.AUTO,
        model: str | os.PathLike[str] = "default",
        rule: FusionRule | None = None,
    ) -> None:
        check_rule(rule)
        self.is_local = isinstance(target, Device)
        self._rule = rule
        self._portable = PortableTransport(target, model)
        self._portable.get()  # a wrong model or address is reported here, not at the first image

    @property
    def transport(self) -> Transport:
        return self._portable.get()

    def model_info(self) -> ModelInfo:
        return _to_info(self.transport.manifest())

    def models(self) -> list[ModelInfo]:
        return [_to_info(manifest) for manifest in self.transport.available()]

    def score_all(
        self,
        jobs: Iterator[Job],
        outputs: Outputs,
        concurrency: int | None = None,
        progress: TileProgress | None = None,
    ) -> Generator[Result, None, None]:
        """Yield each job's result in order, with `concurrency` jobs in flight."""
        self.transport.manifest()  # a server that is down fails here, once
        workers = self.transport.concurrency if concurrency is None else concurrency
        cancelled = threading.Event()
        score = functools.partial(
            self.score, outputs=outputs, alone=workers == 1, progress=progress, cancelled=cancelled
        )
        try:
            yield from map_in_order(score, jobs, workers, Job.memory_share)
        finally:
            cancelled.set()  # a slide that nobody waits for would keep the cores for minutes

    def score(
        self,
        job: Job,
        outputs: Outputs,
        alone: bool,
        progress: TileProgress | None = None,
        cancelled: threading.Event | None = None,
    ) -> Result:
        """Like `score_or_raise`, but a bad image's error goes into its result."""
        try:
            return self.score_or_raise(job, outputs, alone, progress, cancelled)
        except (ImageError, MemoryError) as error:
            manifest = self.transport.manifest()
            return Result(
                path=job.path,
                key=job.key,
                fingerprint=job.fingerprint,
                index=job.index,
                measures={} if outputs.measures else None,
                error=str(error) if isinstance(error, ImageError) else _OUT_OF_MEMORY,
                model=manifest.identity,
                _origin=Origin(labels=manifest.labels),
            )

    def score_or_raise(
        self,
        job: Job,
        outputs: Outputs,
        alone: bool,
        progress: TileProgress | None = None,
        cancelled: threading.Event | None = None,
    ) -> Result:
        """Score one job, on every core if it is `alone`. A bad image raises `ImageError`."""
        plane, thumbnail = job.plane, None
        if isinstance(plane, ImageError):
            raise plane
        # A file that goes to a server as it is would be decoded for its thumbnail alone.
        is_decoded_here = self.is_local or plane.file_bytes is None
        if outputs.maps and job.file is None and is_decoded_here and not plane.is_slide:
            picture = plane.read()
            plane = dataclasses.replace(plane, decoded=picture)
            thumbnail = pack_thumbnail(picture.pixels)
        if plane.is_slide:
            answer, cell_size = self._score_slide(plane, progress, cancelled)
        else:
            request = Request(plane, outputs.maps, self._rule, alone, outputs.embedding)
            answer, cell_size = self.transport.answer(request), None
        manifest, judgement = answer.manifest, answer.judgement
        file = job.file and os.path.abspath(job.file)
        result = Result(
            path=job.path,
            key=job.key,
            fingerprint=job.fingerprint,
            index=plane.index,
            names=plane.names,
            width=plane.size[0],
            height=plane.size[1],
            measures=_measure(plane) if outputs.measures else None,
            warnings=sorted(answer.warnings | job.warnings),
            model=manifest.identity,
            embedding=judgement.embedding if outputs.embedding and judgement else None,
            _origin=Origin(file, plane.series.options, thumbnail, manifest.labels),
        )
        result = with_judgement(result, judgement, manifest, plane.series.reduction, cell_size)
        if outputs.maps:
            return result
        return dataclasses.replace(result, quality_map=None, probability_map=None, judged_map=None)

    def close(self) -> None:
        self._portable.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _score_slide(
        self, plane: Plane, progress: TileProgress | None, cancelled: threading.Event | None
    ) -> tuple[Answer, int]:
        """Score a slide tile by tile. Returns the answer, and the side of its maps' cells."""
        from iqa_core.pipeline.slide import judge_slide

        transport = self.transport

        def judge_tile(tile: Plane) -> Judgement | None:
            if cancelled and cancelled.is_set():
                raise CancelledError
            return transport.answer(Request(tile, True, self._rule, alone=False)).judgement

        manifest = transport.manifest()
        slide = judge_slide(plane, manifest, judge_tile, transport.concurrency, progress)
        return Answer(manifest, slide.warnings, slide.judgement), slide.cell_size


def _measure(plane: Plane) -> dict[str, float | None]:
    from iqa_core.measures.plane import measure

    try:
        return measure(plane)
    except ImageError:  # it was judged from a pyramid, and is too large to read whole
        return dict.fromkeys(MEASURE_KEYS)


def _to_info(manifest: Manifest) -> ModelInfo:
    return ModelInfo(manifest.name, manifest.version, manifest.labels, manifest.description)
