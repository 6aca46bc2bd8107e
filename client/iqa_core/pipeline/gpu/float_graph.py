"""A bundle's graph with no 8-bit arithmetic, for GPUs.

Neither TensorRT nor ONNX Runtime's CUDA provider has unsigned, asymmetric int8. Weights are
therefore expanded, and each quantised activation is rounded to the same levels by plain arithmetic:
the later layers were trained on those levels. The inputs of linear layers are only clipped. In a
transformer, other arithmetic rounds so many of them the other way that rounding adds more noise
than it repeats.
"""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from iqa_core.base.arrays import Array

ROUNDING = "/levels"
"""Ends the names of the nodes that stand in for quantisation."""


def to_float(graph_bytes: bytes) -> onnx.ModelProto:
    """Return the graph in fp32 throughout, with the same inputs and outputs."""
    model = onnx.load_from_string(graph_bytes)
    constants = _fold_constants(model.graph)
    _expand_quantisation(model.graph, constants)
    _cast_bytes_at_entry(model.graph)
    set_constants(model.graph, constants)
    return model


def _fold_constants(graph: onnx.GraphProto) -> dict[str, Array]:
    """Evaluate the nodes that only unpack constants."""
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    kept = []
    for node in graph.node:
        attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
        operands = [constants[name] for name in node.input if name in constants]
        if len(operands) < len(node.input):
            kept.append(node)
        elif node.op_type == "Constant" and "value" in attributes:
            constants[node.output[0]] = numpy_helper.to_array(attributes["value"])
        elif node.op_type == "Identity":
            constants[node.output[0]] = operands[0]
        elif node.op_type == "Cast":
            constants[node.output[0]] = operands[0].astype(
                helper.tensor_dtype_to_np_dtype(attributes["to"])
            )
        elif node.op_type == "Mul":
            constants[node.output[0]] = np.asarray(operands[0] * operands[1])
        elif node.op_type == "DequantizeLinear":
            broadcast = [
                -1 if axis == attributes.get("axis", 1) else 1 for axis in range(operands[0].ndim)
            ]
            scale, *zero = (
                values.reshape(broadcast if values.size > 1 else ()) for values in operands[1:]
            )
            constants[node.output[0]] = (operands[0].astype(np.float32) - sum(zero)).astype(
                np.float32
            ) * scale
        else:
            kept.append(node)
    set_nodes(graph, kept)
    return constants


def _expand_quantisation(graph: onnx.GraphProto, constants: dict[str, Array]) -> None:
    def constant(name: str, value: float) -> str:
        constants[name] = np.array(value, np.float32)
        return name

    linear_inputs = {node.input[0] for node in graph.node if node.op_type == "Gemm"}
    unrounded = {node.input[0] for node in graph.node if node.output[0] in linear_inputs}
    nodes, quantised = [], set()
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
            quantised.add(out)
        else:
            steps = [("Mul", [constant(f"{out}/step", scale)])]
            if source not in quantised:  # bytes from outside the graph
                steps.insert(0, ("Sub", [constant(f"{out}/zero", zero)]))
        for number, (operator, others) in enumerate(steps, 1):
            output = out if number == len(steps) else f"{out}/{number}"
            nodes.append(helper.make_node(operator, [source, *others], [output], output + ROUNDING))
            source = output
    set_nodes(graph, nodes)


def _cast_bytes_at_entry(graph: onnx.GraphProto) -> None:
    """Cast each uint8 input to float first: TensorRT accepts uint8 in no other way."""
    for info in graph.input:
        if info.type.tensor_type.elem_type == TensorProto.UINT8:
            as_float = f"{info.name}/float"
            for node in graph.node:
                node.input[:] = [as_float if name == info.name else name for name in node.input]
            graph.node.insert(
                0, helper.make_node("Cast", [info.name], [as_float], to=TensorProto.FLOAT)
            )


def set_nodes(graph: onnx.GraphProto, nodes: list[onnx.NodeProto]) -> None:
    """Replace the graph's nodes with `nodes`, which may be among its own."""
    copies = [onnx.NodeProto.FromString(node.SerializeToString()) for node in nodes]
    del graph.node[:]
    graph.node.extend(copies)


def set_constants(graph: onnx.GraphProto, constants: dict[str, Array]) -> None:
    """Replace the graph's initializers with those of `constants` that its nodes use."""
    used = {name for node in graph.node for name in node.input}
    del graph.initializer[:]
    graph.initializer.extend(
        numpy_helper.from_array(v, n) for n, v in constants.items() if n in used
    )
