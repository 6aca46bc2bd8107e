"""Estimating an engine's GPU memory from its graph alone."""

import math
from collections.abc import Mapping

import onnx
from onnx import helper

from iqa_triton.shapes import ShapeRange

_POINTWISE = {"Add", "Cast", "Clip", "Div", "Erf", "Mul", "Relu", "Round", "Sigmoid", "Sub"}


def estimate_memory(graph: bytes, profile: Mapping[str, ShapeRange]) -> int:
    """Return the bytes of an engine's weights and of its activations at the largest shapes."""
    sized = _with_max_shapes(graph, profile)
    weights: int = sum(tensor.ByteSize() for tensor in sized.initializer)
    sizes = {info.name: _size(info) for info in sized.value_info}
    # Convolutions get working room too, and branches run side by side.
    convolved = (
        n for node in sized.node if node.op_type == "Conv" for n in (*node.input, *node.output)
    )
    return weights + max(
        _peak_activation_bytes(sized, sizes), sum(sizes.get(name, 0) for name in convolved)
    )


def buffer_memory(graph: bytes, profile: Mapping[str, ShapeRange]) -> int:
    """Return the bytes of Triton's buffers for an engine's largest inputs and outputs."""
    sized = _with_max_shapes(graph, profile)
    return sum(map(_size, (*sized.input, *sized.output)))


def _with_max_shapes(graph: bytes, profile: Mapping[str, ShapeRange]) -> onnx.GraphProto:
    model = onnx.load_from_string(graph)
    del model.graph.value_info[:]
    for info in model.graph.input:
        if info.name in profile:
            axes = info.type.tensor_type.shape.dim
            for axis, size in zip(axes, profile[info.name].max, strict=True):
                axis.dim_value = size
    return onnx.shape_inference.infer_shapes(model, data_prop=True).graph


def _peak_activation_bytes(graph: onnx.GraphProto, sizes: Mapping[str, int]) -> int:
    last_use = {name: position for position, node in enumerate(graph.node) for name in node.input}
    # TensorRT fuses a chain of pointwise steps, so what passes between them is never stored.
    stored = {name for node in graph.node if node.op_type not in _POINTWISE for name in node.input}
    live: set[str] = set()
    peak = 0
    for position, node in enumerate(graph.node):
        live |= {n for n in node.output if n in stored or node.op_type not in _POINTWISE}
        peak = max(peak, sum(sizes.get(name, 0) for name in live))
        live = {name for name in live if last_use.get(name, 0) > position}
    return peak


def _size(info: onnx.ValueInfoProto) -> int:
    tensor = info.type.tensor_type
    if not tensor.elem_type:
        return 0
    count: int = math.prod(axis.dim_value for axis in tensor.shape.dim)
    return count * helper.tensor_dtype_to_np_dtype(tensor.elem_type).itemsize
