"""Scoring a picture, and keeping the little of it that grouping needs."""

import contextlib
import dataclasses
import functools
import math
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from iqa_client._groups.twins import taken_s
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer, TileProgress
from iqa_core.base.arrays import Array, Floats
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.bundle import find_bundle
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL
from iqa_core.measures.similarity.layout import layout
from iqa_core.measures.similarity.scenes import signature
from iqa_core.measures.similarity.sharpness import edge_steepness
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import frame, thumbnail
from iqa_core.reading import Picture, Plane, ReadOptions, choose_plane, open_planes

_SLIDE_SIDE = 1536


@dataclass(frozen=True)
class Look:
    """What is taken from the pixels themselves."""

    layout: Array
    steepness: float

    @classmethod
    def of(cls, picture: Picture) -> Self:
        return cls(layout(picture.pixels), edge_steepness(picture.pixels))


@dataclass(frozen=True)
class Examined:
    """A result with what grouping needs. Without a score, it has no `signature` and no `look`."""

    result: Result
    signature: Floats | None = None
    taken_s: float = math.nan
    look: Look | ReadOptions | None = None
    """Or how to read the file for it, if that went to a server and was not decoded here."""

    def take_look(self) -> Look:
        """A file that can no longer be read matches no layout, and never wins."""
        if isinstance(self.look, Look):
            return self.look
        if self.look:
            with contextlib.suppress(ImageError):
                plane, _ = choose_plane(open_planes(str(self.result.path), self.look), None)
                return Look.of(plane.read())
        return Look(np.full_like(layout(np.zeros((1, 1, 3), np.uint8)), np.nan), -math.inf)


class Examiner:
    """Scores with the client's model, but always tells likeness by the default's context network.

    Where the model or the server does not give that network's features, it is run here.
    Threads may share one.
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._default = scorer, find_bundle("default")
        self._stage = next(s for s in self._default.manifest.stages if s.name == "context")
        stages = scorer.transport.manifest().stages
        self._shares_network = any(stage.sha256 == self._stage.sha256 for stage in stages)
        self._graph: OnnxGraph | None = None
        self._lock = threading.Lock()

    def examine(
        self, job: Job, outputs: Outputs, alone: bool, progress: TileProgress | None = None
    ) -> Examined:
        plane = job.plane
        is_file = job.path not in (None, "-") and os.path.isfile(str(job.path))
        is_sent = is_file and not self._scorer.is_local and getattr(plane, "file_bytes", None)
        if isinstance(plane, Plane) and not is_sent:
            job = decoded(job)
        outputs = dataclasses.replace(outputs, embedding=self._shares_network)
        result = self._scorer.score(job, outputs, alone, progress)
        embedding, result = result.embedding, dataclasses.replace(result, embedding=None)
        taken = taken_s(job.path)
        if result.score is None or not isinstance(plane := job.plane, Plane):
            return Examined(result, taken_s=taken)
        if embedding is not None and is_sent and not plane.decoded:
            return Examined(result, signature(embedding.ravel()), taken, plane.series.options)
        try:
            picture = plane.preview(_SLIDE_SIDE) if plane.is_slide else plane.read()
        except ImageError:  # a server may read what this installation cannot
            return Examined(result, taken_s=taken)
        if embedding is None or plane.is_slide:
            embedding = self._embed(picture)
        return Examined(result, signature(embedding.ravel()), taken, Look.of(picture))

    def _embed(self, picture: Picture) -> Floats:
        with self._lock:
            if self._graph is None:
                self._default.check(self._stage)
                self._graph = OnnxGraph(self._default.file(self._stage), 1)
        manifest = self._default.manifest
        assert manifest.thumbnail_side
        subject = frame(picture.pixels, manifest, picture.valid)[PIXELS]
        outputs = self._graph({THUMBNAIL: thumbnail(subject, manifest.thumbnail_side)[None]})
        return outputs["CONTEXT_FEATURES"]


def examine_jobs(
    scorer: Scorer,
    jobs: Iterator[Job],
    outputs: Outputs,
    concurrency: int | None,
    progress: TileProgress | None = None,
) -> Iterator[Examined]:
    """In order, with `concurrency` in flight."""
    workers = scorer.transport.concurrency if concurrency is None else concurrency
    examine = functools.partial(
        Examiner(scorer).examine, outputs=outputs, alone=workers == 1, progress=progress
    )
    return map_in_order(examine, jobs, workers, Job.memory_share)


def decoded(job: Job) -> Job:
    """The job with its pixels, for one who needs them besides the score. A slide stays unread."""
    if isinstance(job.plane, ImageError) or job.plane.is_slide:
        return job
    try:
        plane = dataclasses.replace(job.plane, decoded=job.plane.read())
    except ImageError:  # scoring meets it again, and makes the record
        return job
    return dataclasses.replace(job, plane=plane)
