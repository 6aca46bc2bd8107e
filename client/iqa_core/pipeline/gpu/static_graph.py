"""A bundle's graph as a GPU runs it: in fp16, with the static shapes of a layout."""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from iqa_core.pipeline.gpu.float_graph import set_nodes
from iqa_core.pipeline.gpu.half_graph import to_half
from iqa_core.pipeline.gpu.layouts import CELL_MASK, Canvas, Layout

_NEAREST: dict[str, Any] = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}


def to_static(graph_bytes: bytes, layout: Layout) -> bytes:
    """Return the fp16 graph that takes `layout.new_inputs()`.

    Raises:
        ValueError: The graph pads in a way that a canvas cannot reproduce.
    """
    model = onnx.load_from_string(to_half(graph_bytes))
    shapes = {name: values.shape for name, values in layout.new_inputs().items()}
    for info in model.graph.input:
        for dimension, size in zip(info.type.tensor_type.shape.dim, shapes[info.name], strict=True):
            dimension.dim_value = size
    for info in model.graph.output:
        info.type.tensor_type.ClearField("shape")
    model = onnx.shape_inference.infer_shapes(model, strict_mode=True, data_prop=True)
    if isinstance(layout, Canvas):
        mask = helper.make_tensor_value_info(CELL_MASK, TensorProto.FLOAT, shapes[CELL_MASK])
        model.graph.input.append(mask)
        _mask_padded_inputs(model.graph, layout.size)
    return bytes(model.SerializeToString())


def _mask_padded_inputs(graph: onnx.GraphProto, cells: int) -> None:
    """Zero the gaps between tiles before each layer that pads its input with zeros."""
    types = {info.name: info.type.tensor_type for info in graph.value_info}
    nodes = []
    for node in graph.node:
        attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
        if any(attributes.get("pads", ())):
            source, name = types[node.input[0]], f"{node.output[0]}/mask"
            height, width = (dimension.dim_value for dimension in source.shape.dim[2:])
            pads_with_zeros = node.op_type == "Conv" or attributes.get("count_include_pad")
            if not pads_with_zeros or height % cells or width % cells:
                raise ValueError(f"the padding of {node.op_type} {node.name} cannot be masked")
            scales = np.array([1, 1, height // cells, width // cells], np.float32)
            graph.initializer.append(numpy_helper.from_array(scales, f"{name}/scales"))
            steps = [
                ("Resize", [CELL_MASK, "", f"{name}/scales"], f"{name}/resized", _NEAREST),
                ("Cast", [f"{name}/resized"], name, {"to": source.elem_type}),
                ("Mul", [node.input[0], name], f"{name}/applied", {}),
            ]
            nodes += [helper.make_node(op, ins, [out], out, **kw) for op, ins, out, kw in steps]
            node.input[0] = f"{name}/applied"
        nodes.append(node)
    set_nodes(graph, nodes)
