"""Scoring in this process, on ONNX Runtime."""

import os
import threading

from iqa_client._transports import Answer, Request
from iqa_core.base.arrays import Graph
from iqa_core.base.cores import usable_cores
from iqa_core.base.devices import Device
from iqa_core.base.errors import ModelError
from iqa_core.bundles.bundle import find_bundle, shipped_identities
from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.gpu.selection import Placement, require_gpu, select_device
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.preprocess import nothing_to_judge

_WAITING_FOR_GPU = 16  # a full batch, while every core decodes another image


class LocalTransport:
    """Loads its graphs, and checks its device, at first use."""

    def __init__(self, model: str | os.PathLike[str], device: Device = Device.AUTO) -> None:
        self._cores, self._device = usable_cores(), device
        self._bundle = find_bundle(model)
        for stage in self._bundle.manifest.stages:
            self._bundle.check(stage)
        if device == Device.CUDA:
            require_gpu()
        self._placement: Placement | None = None
        self._graphs_by_threads: dict[int, dict[str, Graph]] = {}
        self._lock = threading.RLock()

    @property
    def concurrency(self) -> int:
        return self._cores + (_WAITING_FOR_GPU if self._place().gpu_graphs else 0)

    def device_description(self) -> str:
        return self._place().description

    def manifest(self) -> Manifest:
        return self._bundle.manifest

    def available(self) -> list[Manifest]:
        shipped = [find_bundle(name).manifest for name in sorted(shipped_identities())]
        return shipped if self.manifest() in shipped else [*shipped, self.manifest()]

    def answer(self, request: Request) -> Answer:
        # Many images go faster with a core each than with all the cores on one at a time.
        threads = self._cores if request.alone else 1
        on_gpu = self._place().gpu_graphs
        graphs = self._graphs(threads)  # the first time, they load while the image is decoded
        picture, manifest = request.plane.read(), self.manifest()
        if reasons := nothing_to_judge(picture.pixels):
            return Answer(manifest, picture.warnings | reasons, None)
        try:
            judgement = judge(
                picture.pixels, manifest, graphs, request.rule, threads > 1, picture.valid, on_gpu
            )
        except (ModelError, MemoryError):
            self.close()  # the cause may pass, so the next image loads the graphs again
            raise
        return Answer(manifest, picture.warnings | judgement.warnings, judgement)

    def close(self) -> None:
        with self._lock:
            self._placement = None
            self._graphs_by_threads.clear()

    def _place(self) -> Placement:
        with self._lock:
            if self._placement is None:
                bundle = self._bundle
                files = {stage.name: bundle.file(stage) for stage in bundle.manifest.stages}
                self._placement = select_device(
                    self._device, bundle.manifest, files, lambda: load_graphs(bundle, 1)
                )
            return self._placement

    def _graphs(self, threads: int) -> dict[str, Graph]:
        with self._lock:
            if threads not in self._graphs_by_threads:
                on_gpu = self._place().gpu_graphs
                on_cpu = load_graphs(self._bundle, threads, skip=on_gpu)
                self._graphs_by_threads[threads] = {**on_cpu, **on_gpu}
            return self._graphs_by_threads[threads]
