"""Reading the first convolutions' kernels out of a bundle's graphs."""

import onnx
from onnx import helper

from iqa_core.base.arrays import Array
from iqa_core.bundles.bundle import Bundle
from iqa_core.pipeline.onnx_graph import OnnxGraph

_MIN_KERNELS = 8  # smaller convolutions are fixed filters, such as a local mean


def first_layers(bundle: Bundle) -> dict[str, Array]:
    """Title -> [kernels, 1 or 3, height, width], for each convolution that sees the image."""
    layers = {}
    for stage in bundle.manifest.stages:
        if not stage.inputs.keys() & bundle.manifest.views.keys():
            continue
        found = first_convolutions(onnx.load_from_string(bundle.graph(stage)))
        for number, (_, kernels) in enumerate(found, 1):
            layers[f"{stage.name} {number}" if len(found) > 1 else stage.name] = kernels
    return layers


def first_convolutions(model: onnx.ModelProto) -> list[tuple[onnx.NodeProto, Array]]:
    """Each learnt convolution that follows no other, with its kernels."""
    found = []
    past_first: set[str] = set()
    for node in model.graph.node:
        if past_first.intersection(node.input):
            past_first.update(node.output)
        elif node.op_type == "Conv":
            kernels = _constant(model, node.input[1])
            if kernels.ndim == 4 and len(kernels) >= _MIN_KERNELS:
                past_first.update(node.output)
                found.append((node, _as_pictures(kernels, node)))
    return found


def part_of(model: onnx.ModelProto, outputs: list[str]) -> onnx.ModelProto:
    """The nodes that make some of a model's float tensors, as a model with those for outputs."""
    needed, nodes = set(outputs), []
    for node in reversed(model.graph.node):
        if needed.intersection(node.output):
            needed.update(node.input)
            nodes.append(node)
    graph = helper.make_graph(
        nodes[::-1],
        "part",
        [info for info in model.graph.input if info.name in needed],
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None) for name in outputs],
        [tensor for tensor in model.graph.initializer if tensor.name in needed],
    )
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


def _as_pictures(kernels: Array, node: onnx.NodeProto) -> Array:
    count, channels, height, _ = kernels.shape
    down, across = next((a.ints for a in node.attribute if a.name == "strides"), (1, 1))
    if down > across and channels == 3 * down:  # pixels side by side, taken as channels
        return kernels.transpose(0, 2, 3, 1).reshape(count, height, -1, 3).transpose(0, 3, 1, 2)
    return kernels if channels in (1, 3) else kernels[:, :1]


def _constant(model: onnx.ModelProto, name: str) -> Array:
    """Weights may be stored small, behind nodes that restore them."""
    part = part_of(model, [name])
    part.graph.node.append(helper.make_node("Identity", [name], ["KERNELS"]))
    part.graph.output[0].name = "KERNELS"
    return OnnxGraph(part.SerializeToString(), threads=1)({})["KERNELS"]
