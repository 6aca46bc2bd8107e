"""Loading a bundle's graphs for the CPU, in the background."""

import contextlib
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor

from iqa_core.base.arrays import Graph, Tensors
from iqa_core.base.memory import trim_heap
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import Stage
from iqa_core.pipeline.onnx_graph import OnnxGraph

_preloaded: list[tuple[Bundle, int, dict[str, Graph]]] = []


def load_graphs(bundle: Bundle, threads: int, skip: Collection[str] = ()) -> dict[str, Graph]:
    """Return a graph for each stage that is not in `skip`, without waiting for them to load.

    When called, each graph waits for its own file, and raises `ModelError` if that is unusable.
    """
    with contextlib.suppress(IndexError):
        *loaded_for, graphs = _preloaded.pop()
        if loaded_for == [bundle, threads] and not skip:
            return graphs
    return _start_loading(bundle, threads, skip)


def load_ahead(bundle: Bundle, threads: int) -> None:
    """Start loading what the next `load_graphs` is expected to ask for."""
    if not bundle.manifest.has_download:  # on another thread, Ctrl-C could not stop one
        _preloaded[:] = [(bundle, threads, _start_loading(bundle, threads))]


def _start_loading(bundle: Bundle, threads: int, skip: Collection[str] = ()) -> dict[str, Graph]:
    pool = ThreadPoolExecutor(2 * len(bundle.manifest.stages), "iqa-load")

    def start(stage: Stage) -> Graph:
        checked = pool.submit(bundle.check, stage)
        loaded = pool.submit(_load, bundle, stage, threads)

        def run(inputs: Tensors) -> Tensors:
            checked.result()
            return loaded.result()(inputs)

        return run

    graphs = {s.name: start(s) for s in bundle.manifest.stages if s.name not in skip}
    pool.shutdown(wait=False)
    return graphs


def _load(bundle: Bundle, stage: Stage, threads: int) -> Graph:
    # Tiles and thumbnails are bounded, but a stage that takes every cell grows with the image.
    is_bounded = any(spec.dtype == "uint8" for spec in stage.inputs.values())
    graph = OnnxGraph(bundle.file(stage), threads, keep_memory=is_bounded)
    trim_heap()  # optimising a graph leaves more behind than its weights take
    return graph
