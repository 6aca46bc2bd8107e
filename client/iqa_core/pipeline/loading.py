"""Loading a bundle's graphs in the background."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from iqa_core.base.arrays import Graph, Tensors
from iqa_core.base.memory import give_back_freed_memory
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL, Stage
from iqa_core.pipeline.onnx_graph import OnnxGraph

_ahead: list[tuple[Bundle, int, dict[str, Graph]]] = []


def load_graphs(bundle: Bundle, threads: int) -> dict[str, Graph]:
    """Returns at once. Each graph waits for its own file only, and raises if that is unusable."""
    with contextlib.suppress(IndexError):
        *loaded_for, graphs = _ahead.pop()
        if loaded_for == [bundle, threads]:
            return graphs
    return _start_loading(bundle, threads)


def load_ahead(bundle: Bundle, threads: int) -> None:
    """Start on what the next `load_graphs` is expected to ask for, while a program starts."""
    _ahead[:] = [(bundle, threads, _start_loading(bundle, threads))]


def _start_loading(bundle: Bundle, threads: int) -> dict[str, Graph]:
    pool = ThreadPoolExecutor(2 * len(bundle.manifest.stages), "iqa-load")

    def start(stage: Stage) -> Graph:
        checked = pool.submit(bundle.check, stage)
        loaded = pool.submit(_load, bundle, stage, threads)

        def run(inputs: Tensors) -> Tensors:
            checked.result()
            return loaded.result()(inputs)

        return run

    graphs = {stage.name: start(stage) for stage in bundle.manifest.stages}
    pool.shutdown(wait=False)
    return graphs


def _load(bundle: Bundle, stage: Stage, threads: int) -> Graph:
    # Tiles and thumbnails are bounded, but a stage that takes every cell grows with the image.
    is_bounded = bool({PIXELS, THUMBNAIL} & stage.inputs.keys())
    graph = OnnxGraph(bundle.file(stage), threads, keep_memory=is_bounded)
    give_back_freed_memory()  # optimising a graph leaves more behind than its weights take
    return graph
