"""Where one image's time goes on one core, and how near the networks come to its int8 peak."""

import functools
import math

import numpy as np
import onnx
from materials import mosaic
from onnx import TensorProto, helper, numpy_helper
from timing import interleaved, row

from iqa_core.bundles.bundle import find_bundle
from iqa_core.pipeline.fusion import fuse
from iqa_core.pipeline.judge import run_stages
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole, preprocess
from iqa_core.pipeline.tiling import run_tiled


def multiply_adds(graph: bytes, shape: tuple[int, ...]) -> int:
    model = onnx.load_from_string(graph)
    for axis, size in zip(model.graph.input[0].type.tensor_type.shape.dim, shape, strict=True):
        axis.dim_value = size
    infos = onnx.shape_inference.infer_shapes(model, data_prop=True).graph.value_info
    shapes = {info.name: [d.dim_value for d in info.type.tensor_type.shape.dim] for info in infos}
    shapes |= {tensor.name: list(tensor.dims) for tensor in model.graph.initializer}
    total = 0
    for node in model.graph.node:
        if node.op_type == "Conv":
            total += math.prod(shapes[node.output[0]]) * math.prod(shapes[node.input[1]][1:])
        elif node.op_type in ("Gemm", "MatMul"):
            total += math.prod(shapes[node.output[0]]) * shapes[node.input[0]][-1]
    return total


def peak_rate(side: int = 1024) -> float:
    """Multiply-adds a second in one large int8 matrix product, the best that this runtime does."""
    weights = numpy_helper.from_array(np.ones((side, side), np.int8), "b")
    graph = helper.make_graph(
        [helper.make_node("MatMulInteger", ["a", "b"], ["c"])],
        "peak",
        [helper.make_tensor_value_info("a", TensorProto.UINT8, [side, side])],
        [helper.make_tensor_value_info("c", TensorProto.INT32, [side, side])],
        [weights],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    product = functools.partial(
        OnnxGraph(model.SerializeToString(), 1), {"a": np.ones((side, side), np.uint8)}
    )
    return side**3 / interleaved({"product": product}, 20)["product"].median_s


def measure(width: int, height: int, peak: float) -> None:
    bundle, pixels = find_bundle("default"), mosaic(width, height)
    manifest, graphs = bundle.manifest, load_graphs(bundle, 1)
    tensors = run_stages(pixels, manifest, graphs)
    work, sums = {"preprocess": functools.partial(preprocess, pixels, manifest)}, {}
    for stage in manifest.stages:
        inputs = {name: tensors[name] for name in stage.inputs}
        work[stage.name] = functools.partial(graphs[stage.name], inputs)
        if "PIXELS" in inputs:
            work[stage.name] = functools.partial(
                run_tiled, graphs[stage.name], inputs, manifest.grid
            )
            sums[stage.name] = multiply_adds(
                bundle.graph(stage), cut_whole(pixels, manifest.grid).shape
            )
        elif "THUMBNAIL" in inputs:
            sums[stage.name] = multiply_adds(bundle.graph(stage), inputs["THUMBNAIL"].shape)
    work["fusion"] = functools.partial(fuse, tensors, height, width, manifest)
    for name, timing in interleaved(work, 9).items():
        share = (
            f"{sums[name] / 1e9:.2f} G, {sums[name] / timing.median_s / peak:.0%}"
            if name in sums
            else ""
        )
        row(f"{width} x {height}", name, timing, share)


if __name__ == "__main__":
    rate = peak_rate()
    print(f"Peak: {rate / 1e9:.0f} G multiply-adds a second\n")
    row("Size", "Stage", "Time", "Multiply-adds, and share of the peak rate")
    for size in ((768, 512), (4000, 3000)):
        measure(*size, rate)
