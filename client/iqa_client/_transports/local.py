"""Judging in this process, on ONNX Runtime."""

import os
import threading

from iqa_client._bundle import Bundle, find_bundle, shipped_names
from iqa_client._cores import usable_cores
from iqa_client._manifest import Manifest
from iqa_client._onnx import OnnxGraph
from iqa_client._pipeline import judge
from iqa_client._preprocess import nothing_to_judge
from iqa_client._transports import Answer, Request


class LocalTransport:
    def __init__(self, model: str | os.PathLike[str]) -> None:
        self.concurrency = usable_cores()
        self._bundle = find_bundle(model)
        self._graphs_by_threads: dict[int, dict[str, OnnxGraph]] = {}
        self._lock = threading.Lock()

    def manifest(self) -> Manifest:
        return self._bundle.manifest

    def available(self) -> list[Manifest]:
        shipped = [find_bundle(name).manifest for name in shipped_names()]
        return shipped if self.manifest() in shipped else [*shipped, self.manifest()]

    def answer(self, request: Request) -> Answer:
        picture, manifest = request.plane.read(), self.manifest()
        if reasons := nothing_to_judge(picture.pixels):
            return Answer(manifest, picture.warnings | reasons, None)
        # Many images go faster with a core each than with all the cores on one at a time.
        graphs = self._graphs(self.concurrency if request.alone else 1)
        return Answer(
            manifest, picture.warnings, judge(picture.pixels, manifest, graphs, request.rule)
        )

    def close(self) -> None:
        with self._lock:
            self._graphs_by_threads.clear()

    def _graphs(self, threads: int) -> dict[str, OnnxGraph]:
        with self._lock:
            if threads not in self._graphs_by_threads:
                self._graphs_by_threads[threads] = load_graphs(self._bundle, threads)
            return self._graphs_by_threads[threads]


def load_graphs(bundle: Bundle, threads: int) -> dict[str, OnnxGraph]:
    stages = bundle.manifest.stages
    return {stage.name: OnnxGraph(bundle.checked_file(stage), threads) for stage in stages}
