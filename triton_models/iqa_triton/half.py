"""A bundle's graph in the form that TensorRT takes: fp16 stated in the graph, and no uint8 sums.

TensorRT has no unsigned, asymmetric int8. Weights are therefore expanded to fp16, and each
quantised activation is rounded to the same levels by plain arithmetic: the later layers were
trained on those levels. The inputs of linear layers are only clipped. In a transformer, other
arithmetic rounds so many of them the other way that rounding adds more noise than it repeats.
"""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from iqa_core.base.arrays import Array

_FLOAT, _HALF = TensorProto.FLOAT, TensorProto.FLOAT16
_HEAVY = {"Conv", "Gemm", "MatMul"}
# These stay in fp16 when they follow it. Sums over many values, roots and powers go back to fp32.
_FOLLOWERS = {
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
_ROUNDING = "/levels"


def to_half(graph_bytes: bytes) -> bytes:
    """Inputs and outputs keep their names, types and shapes."""
    model = to_float(graph_bytes)
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    _lower_precision(model, constants)
    _set_constants(model.graph, constants)
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


def to_float(graph_bytes: bytes) -> onnx.ModelProto:
    """The same graph in fp32 throughout."""
    model = onnx.load_from_string(graph_bytes)
    constants = _fold_stored_weights(model.graph)
    _spell_out_quantisation(model.graph, constants)
    _cast_bytes_at_entry(model.graph)
    _set_constants(model.graph, constants)
    return model


def _fold_stored_weights(graph: onnx.GraphProto) -> dict[str, Array]:
    """Evaluate the nodes that only unpack constants."""
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    kept = []
    for node in graph.node:
        settings = {a.name: helper.get_attribute_value(a) for a in node.attribute}
        given = [constants[name] for name in node.input if name in constants]
        if len(given) < len(node.input):
            kept.append(node)
        elif node.op_type == "Constant" and "value" in settings:
            constants[node.output[0]] = numpy_helper.to_array(settings["value"])
        elif node.op_type == "Identity":
            constants[node.output[0]] = given[0]
        elif node.op_type == "Cast":
            constants[node.output[0]] = given[0].astype(
                helper.tensor_dtype_to_np_dtype(settings["to"])
            )
        elif node.op_type == "Mul":
            constants[node.output[0]] = np.asarray(given[0] * given[1])
        elif node.op_type == "DequantizeLinear":
            along = [-1 if axis == settings.get("axis", 1) else 1 for axis in range(given[0].ndim)]
            scale, *zero = (
                values.reshape(along if values.size > 1 else ()) for values in given[1:]
            )
            constants[node.output[0]] = (given[0].astype(np.float32) - sum(zero)).astype(
                np.float32
            ) * scale
        else:
            kept.append(node)
    _set_nodes(graph, kept)
    return constants


def _spell_out_quantisation(graph: onnx.GraphProto, constants: dict[str, Array]) -> None:
    def constant(name: str, value: float) -> str:
        constants[name] = np.array(value, np.float32)
        return name

    linear_inputs = {node.input[0] for node in graph.node if node.op_type == "Gemm"}
    unrounded = {node.input[0] for node in graph.node if node.output[0] in linear_inputs}
    nodes, counted = [], set()
    for node in graph.node:
        if node.op_type not in ("QuantizeLinear", "DequantizeLinear"):
            nodes.append(node)
            continue
        source, out = node.input[0], node.output[0]
        scale, zero = (float(constants[name].item()) for name in node.input[1:])
        steps: list[tuple[str, list[str]]]
        if node.op_type == "QuantizeLinear":  # becomes the count of steps from zero
            bounds = [constant(f"{out}/low", -zero), constant(f"{out}/high", 255 - zero)]
            steps = [("Div", [constant(f"{out}/step", scale)]), ("Clip", bounds)]
            if out not in unrounded:
                steps.insert(1, ("Round", []))
            counted.add(out)
        else:
            steps = [("Mul", [constant(f"{out}/step", scale)])]
            if source not in counted:  # bytes from outside the graph
                steps.insert(0, ("Sub", [constant(f"{out}/zero", zero)]))
        for number, (operator, others) in enumerate(steps, 1):
            made = out if number == len(steps) else f"{out}/{number}"
            nodes.append(helper.make_node(operator, [source, *others], [made], made + _ROUNDING))
            source = made
    _set_nodes(graph, nodes)


def _cast_bytes_at_entry(graph: onnx.GraphProto) -> None:
    """TensorRT lets uint8 into a network only through a cast."""
    for info in graph.input:
        if info.type.tensor_type.elem_type == TensorProto.UINT8:
            as_float = f"{info.name}/float"
            for node in graph.node:
                node.input[:] = [as_float if name == info.name else name for name in node.input]
            graph.node.insert(0, helper.make_node("Cast", [info.name], [as_float], to=_FLOAT))


def _lower_precision(model: onnx.ModelProto, constants: dict[str, Array]) -> None:
    del model.graph.value_info[:]
    inferred = onnx.shape_inference.infer_shapes(model, strict_mode=True).graph
    infos = (*inferred.input, *inferred.value_info, *inferred.output)
    floats = {info.name for info in infos if info.type.tensor_type.elem_type == _FLOAT}
    floats |= {name for name, values in constants.items() if values.dtype == np.float32}
    nodes: list[onnx.NodeProto] = []
    # Each float tensor keeps its name in fp32, and has a twin in fp16; either is made on demand.
    made: set[tuple[str, int]] = {
        (name, _FLOAT) for name in (*constants, *(info.name for info in model.graph.input))
    }
    born_half: set[str] = set()

    def named(name: str, precision: int) -> str:
        return f"{name}/half" if precision == _HALF else name

    def fetch(name: str, precision: int) -> str:
        if name not in floats:
            return name
        if (name, precision) not in made:
            made.add((name, precision))
            if name in constants:
                constants[named(name, precision)] = _round_to_half(constants[name])
            else:
                other = named(name, _FLOAT if precision == _HALF else _HALF)
                nodes.append(
                    helper.make_node("Cast", [other], [named(name, precision)], to=precision)
                )
        return named(name, precision)

    for node in model.graph.node:
        follows = node.op_type in _FOLLOWERS or node.name.endswith(_ROUNDING)
        varying = [name for name in node.input if name in floats and name not in constants]
        is_half = node.op_type in _HEAVY or (follows and varying and born_half.issuperset(varying))
        precision = _HALF if is_half else _FLOAT
        node.input[:] = [fetch(name, precision) for name in node.input]
        for position, name in enumerate(node.output):
            if name in floats:
                made.add((name, precision))
                born_half |= {name} if is_half else set()
                node.output[position] = named(name, precision)
        nodes.append(node)
    for info in model.graph.output:
        fetch(info.name, _FLOAT)
    _set_nodes(model.graph, nodes)


def _round_to_half(values: Array) -> Array:
    """Kernels keep their sums. One that sums to zero, to find faint noise, would otherwise let
    brightness through. The error is carried from large weights to small, whose steps are finer."""
    if values.ndim != 4:
        return values.astype(np.float16)
    kernels = values.reshape(-1, values.shape[2] * values.shape[3]).astype(np.float64)
    rounded, rows = np.empty(kernels.shape, np.float16), np.arange(len(kernels))
    error = np.zeros(len(kernels))
    for places in np.argsort(-np.abs(kernels), axis=1).T:
        wanted = kernels[rows, places] + error
        rounded[rows, places] = wanted
        error = wanted - rounded[rows, places]
    return rounded.reshape(values.shape)


def _set_nodes(graph: onnx.GraphProto, nodes: list[onnx.NodeProto]) -> None:
    copies = [onnx.NodeProto.FromString(node.SerializeToString()) for node in nodes]
    del graph.node[:]
    graph.node.extend(copies)


def _set_constants(graph: onnx.GraphProto, constants: dict[str, Array]) -> None:
    used = {name for node in graph.node for name in node.input}
    del graph.initializer[:]
    graph.initializer.extend(
        numpy_helper.from_array(v, n) for n, v in constants.items() if n in used
    )
