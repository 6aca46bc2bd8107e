"""Judging in this process, on ONNX Runtime."""

import os
import threading

from iqa_client._transports import Answer, Request
from iqa_core.base.arrays import Graph
from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import ModelError
from iqa_core.bundles.bundle import find_bundle, shipped_identities
from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.preprocess import nothing_to_judge


class LocalTransport:
    def __init__(self, model: str | os.PathLike[str]) -> None:
        self.concurrency = usable_cores()
        self._bundle = find_bundle(model)
        for stage in self._bundle.manifest.stages:
            self._bundle.check(stage)
        self._graphs_by_threads: dict[int, dict[str, Graph]] = {}
        self._lock = threading.Lock()

    def manifest(self) -> Manifest:
        return self._bundle.manifest

    def available(self) -> list[Manifest]:
        shipped = [find_bundle(name).manifest for name in shipped_identities()]
        return shipped if self.manifest() in shipped else [*shipped, self.manifest()]

    def answer(self, request: Request) -> Answer:
        # Many images go faster with a core each than with all the cores on one at a time.
        threads = self.concurrency if request.alone else 1
        graphs = self._graphs(threads)  # the first time, they load while the image is decoded
        picture, manifest = request.plane.read(), self.manifest()
        if reasons := nothing_to_judge(picture.pixels):
            return Answer(manifest, picture.warnings | reasons, None)
        try:
            judgement = judge(
                picture.pixels, manifest, graphs, request.rule, threads > 1, picture.valid
            )
        except ModelError:
            self.close()  # the cause may pass, so the next image loads the graphs again
            raise
        return Answer(manifest, picture.warnings | judgement.warnings, judgement)

    def close(self) -> None:
        with self._lock:
            self._graphs_by_threads.clear()

    def _graphs(self, threads: int) -> dict[str, Graph]:
        with self._lock:
            if threads not in self._graphs_by_threads:
                self._graphs_by_threads[threads] = load_graphs(self._bundle, threads)
            return self._graphs_by_threads[threads]
