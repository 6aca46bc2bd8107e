"""Scoring an image, and keeping the little of it that finds its likely partners."""

import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from iqa_client._groups.evidence import Evidence, Spool, evidence_of, open_file, read_evidence
from iqa_client._groups.twins import taken_s
from iqa_client._jobs import Job
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer, TileProgress
from iqa_core.base.arrays import Array, Floats
from iqa_core.base.errors import ImageError
from iqa_core.base.streaming import map_in_order
from iqa_core.bundles.bundle import Bundle, find_bundle, shipped_identities
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL, Stage
from iqa_core.measures.similarity.layout import layout
from iqa_core.measures.similarity.scenes import EMBEDDING_SHA256, signature
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import frame, small_views
from iqa_core.reading import Picture, Plane


@dataclass(frozen=True)
class Examined:
    """A result with what grouping needs. Without a `signature`, the image stands alone."""

    result: Result
    signature: Floats | None = None
    taken_s: float = math.nan
    layout: Array | None = None
    """None if the file went to a server, and was not decoded here."""
    load_evidence: Callable[[], Evidence | None] = lambda: None
    develop: "Callable[[], Examined] | None" = None
    """For a RAW file that was judged by its preview: examines its sensor data instead."""


class Examiner:
    """Scores with the scorer's model, and embeds with the network that `signature` was fitted to.

    Where the model or the server does not give that network's features, it is run here.
    Threads may share one.
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._spool = scorer, Spool()
        stages = scorer.transport.manifest().stages
        self._shares_network = any(stage.sha256 == EMBEDDING_SHA256 for stage in stages)
        self._graph: OnnxGraph | None = None
        self._lock = threading.Lock()

    def examine_all(
        self,
        jobs: Iterator[Job],
        outputs: Outputs,
        concurrency: int | None,
        progress: TileProgress | None = None,
    ) -> Iterator[Examined]:
        """Examine the jobs in order, with `concurrency` in flight."""
        workers = self._scorer.transport.concurrency if concurrency is None else concurrency
        examine = functools.partial(
            self.examine, outputs=outputs, alone=workers == 1, progress=progress
        )
        return map_in_order(examine, jobs, workers, Job.memory_share)

    def examine(
        self, job: Job, outputs: Outputs, alone: bool, progress: TileProgress | None = None
    ) -> Examined:
        """Score a job. Slides, and the planes of stacks and animations, get no signature."""
        plane, file = job.plane, _file_of(job)
        if isinstance(plane, ImageError) or plane.index or plane.is_slide:
            return Examined(self._scorer.score(job, outputs, alone, progress))
        is_sent = file and plane.file_bytes and not self._scorer.is_local
        job = job if is_sent else decoded(job)
        outputs = dataclasses.replace(outputs, embedding=self._shares_network)
        result = self._scorer.score(job, outputs, alone, progress)
        embedding, result = result.embedding, dataclasses.replace(result, embedding=None)
        assert isinstance(job.plane, Plane)
        if result.score is None:
            return self.restore(job, result, None, None)
        if embedding is not None and not job.plane.decoded:
            return self.restore(job, result, signature(embedding.ravel()), None)
        try:
            picture = job.plane.read()
        except ImageError:  # a server may read what this installation cannot
            return self.restore(job, result, None, None)
        embedding = self._embed(picture) if embedding is None else embedding
        examined = self.restore(
            job, result, signature(embedding.ravel()), layout(picture.pixels[..., 1])
        )
        if file:
            return examined
        evidence = evidence_of(plane, picture, plane.file_bytes, None)
        return dataclasses.replace(examined, load_evidence=self._spool.add(evidence))

    def restore(
        self, job: Job, result: Result, signature: Floats | None, layout: Array | None
    ) -> Examined:
        """Return what `examine` does for a file, given its result and features from before."""
        file = _file_of(job)
        examined = Examined(result, signature, taken_s(file), layout)
        if not file or isinstance(job.plane, ImageError):
            return examined
        # The job itself holds the file's bytes, which must not be kept.
        options, stub = job.plane.series.options, dataclasses.replace(job, plane=ImageError())

        def develop() -> Examined:
            try:
                developed = dataclasses.replace(stub, plane=open_file(file, options, develop=True))
            except ImageError:
                return Examined(result)
            outputs = Outputs(result.quality_map is not None, result.measures is not None)
            again = Examiner.examine(self, developed, outputs, False)  # past any subclass's cache
            load = functools.partial(read_evidence, file, options, develop=True)
            return (
                Examined(result)
                if again.result.error
                else dataclasses.replace(again, load_evidence=load)
            )

        return dataclasses.replace(
            examined,
            load_evidence=functools.partial(read_evidence, file, options),
            develop=develop if "raw_preview" in result.warnings else None,
        )

    def _embed(self, picture: Picture) -> Floats:
        bundle, stage = embedding_stage()
        with self._lock:
            if self._graph is None:
                bundle.check(stage)
                self._graph = OnnxGraph(bundle.file(stage), 1)
        subject = frame(picture.pixels, bundle.manifest, picture.valid)[PIXELS]
        small = small_views(subject, bundle.manifest)[THUMBNAIL]
        return self._graph({THUMBNAIL: small})["CONTEXT_FEATURES"]


@functools.cache
def embedding_stage() -> tuple[Bundle, Stage]:
    """Find, by its checksum, the shipped graph that `signature` was fitted to."""
    bundles = map(find_bundle, shipped_identities())
    stages = ((bundle, stage) for bundle in bundles for stage in bundle.manifest.stages)
    return [pair for pair in stages if pair[1].sha256 == EMBEDDING_SHA256][-1]


def decoded(job: Job) -> Job:
    """Return the job with its pixels decoded, for all who need them. A slide stays unread."""
    if isinstance(job.plane, ImageError) or job.plane.is_slide:
        return job
    try:
        plane = dataclasses.replace(job.plane, decoded=job.plane.read())
    except ImageError:  # scoring meets it again, and makes the record
        return job
    return dataclasses.replace(job, plane=plane)


def _file_of(job: Job) -> str | None:
    return job.file if job.file and job.file != "-" and os.path.isfile(job.file) else None
