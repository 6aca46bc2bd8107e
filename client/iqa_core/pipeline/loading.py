"""Loading a bundle's graphs in the background."""

from concurrent.futures import ThreadPoolExecutor

from iqa_core.base.arrays import Tensors
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import Stage
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.tiling import Graph


def load_graphs(bundle: Bundle, threads: int) -> dict[str, Graph]:
    """Returns at once. Each graph waits for its own file only, and raises if that is unusable."""
    pool = ThreadPoolExecutor(2 * len(bundle.manifest.stages), "iqa-load")

    def start(stage: Stage) -> Graph:
        checked = pool.submit(bundle.check, stage)
        loaded = pool.submit(OnnxGraph, bundle.file(stage), threads)

        def run(inputs: Tensors) -> Tensors:
            checked.result()
            return loaded.result()(inputs)

        return run

    graphs = {stage.name: start(stage) for stage in bundle.manifest.stages}
    pool.shutdown(wait=False)
    return graphs
