"""A bundle's graph in the form that TensorRT takes: its float form, with fp16 stated in it."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from iqa_core.base.arrays import Array
from iqa_core.pipeline.gpu.float_graph import ROUNDING, set_constants, set_nodes, to_float

_FLOAT, _HALF = TensorProto.FLOAT, TensorProto.FLOAT16
_MATRIX_OPERATORS = {"Conv", "Gemm", "MatMul"}
# These stay in fp16 if their inputs are. Reductions, roots and powers go back to fp32.
_PASS_THROUGH_OPERATORS = {
    "Add",
    "Clip",
    "Concat",
    "Flatten",
    "MaxPool",
    "Relu",
    "Reshape",
    "Round",
    "Transpose",
}


def to_half(graph_bytes: bytes) -> bytes:
    """Return the graph in mixed fp16 and fp32, with the same inputs and outputs."""
    model = to_float(graph_bytes)
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    _lower_precision(model, constants)
    set_constants(model.graph, constants)
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


def _lower_precision(model: onnx.ModelProto, constants: dict[str, Array]) -> None:
    del model.graph.value_info[:]
    inferred = onnx.shape_inference.infer_shapes(model, strict_mode=True).graph
    infos = (*inferred.input, *inferred.value_info, *inferred.output)
    floats = {info.name for info in infos if info.type.tensor_type.elem_type == _FLOAT}
    floats |= {name for name, values in constants.items() if values.dtype == np.float32}
    nodes: list[onnx.NodeProto] = []
    # Each float tensor keeps its name in fp32, and has an fp16 copy; either is cast on demand.
    available: set[tuple[str, int]] = {
        (name, _FLOAT) for name in (*constants, *(info.name for info in model.graph.input))
    }
    computed_in_half: set[str] = set()

    def named(name: str, precision: int) -> str:
        return f"{name}/half" if precision == _HALF else name

    def in_precision(name: str, precision: int) -> str:
        if name not in floats:
            return name
        if (name, precision) not in available:
            available.add((name, precision))
            if name in constants:
                constants[named(name, precision)] = _round_to_half(constants[name])
            else:
                other = named(name, _FLOAT if precision == _HALF else _HALF)
                nodes.append(
                    helper.make_node("Cast", [other], [named(name, precision)], to=precision)
                )
        return named(name, precision)

    for node in model.graph.node:
        passes_through = node.op_type in _PASS_THROUGH_OPERATORS or node.name.endswith(ROUNDING)
        activations = [name for name in node.input if name in floats and name not in constants]
        is_weighted_sum = node.op_type == "Gemm" and len(activations) > 1
        is_matrix = node.op_type in _MATRIX_OPERATORS and not is_weighted_sum
        is_half = is_matrix or (
            passes_through and activations and computed_in_half.issuperset(activations)
        )
        precision = _HALF if is_half else _FLOAT
        node.input[:] = [in_precision(name, precision) for name in node.input]
        for position, name in enumerate(node.output):
            if name in floats:
                available.add((name, precision))
                computed_in_half |= {name} if is_half else set()
                node.output[position] = named(name, precision)
        nodes.append(node)
    for info in model.graph.output:
        in_precision(info.name, _FLOAT)
    set_nodes(model.graph, nodes)


def _round_to_half(values: Array) -> Array:
    """Round to fp16 with error diffusion, so that each convolution kernel keeps its sum.

    A high-pass kernel would otherwise let brightness through. The error is carried from large
    weights to small, whose steps are finer.
    """
    if values.ndim != 4:
        return values.astype(np.float16)
    kernels = values.reshape(-1, values.shape[2] * values.shape[3]).astype(np.float64)
    rounded, rows = np.empty(kernels.shape, np.float16), np.arange(len(kernels))
    error = np.zeros(len(kernels))
    for positions in np.argsort(-np.abs(kernels), axis=1).T:
        target = kernels[rows, positions] + error
        rounded[rows, positions] = target
        error = target - rounded[rows, positions]
    return rounded.reshape(values.shape)
