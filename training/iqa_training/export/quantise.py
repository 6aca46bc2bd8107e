"""Static int8 quantisation, written as standard QuantizeLinear and DequantizeLinear nodes."""

import logging
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import onnx
from onnx import numpy_helper
from onnxruntime import quantization

from iqa_core.base.arrays import Tensors


class _Examples(quantization.CalibrationDataReader):  # type: ignore[misc]
    def __init__(self, examples: Iterable[Tensors]) -> None:
        self._remaining = iter(examples)

    def get_next(self) -> Tensors | None:
        return next(self._remaining, None)


def quantise(
    model: onnx.ModelProto, examples: Iterable[Tensors], keep_float: Sequence[str] = ()
) -> onnx.ModelProto:
    """Convolutions with their activations, and the inputs of linear layers.

    Nodes whose names hold any of `keep_float` stay as they are.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "float.onnx"), Path(folder, "int8.onnx")
        onnx.save(model, source)
        logging.disable(logging.WARNING)  # advice on steps that a traced graph does not need
        try:
            quantization.quant_pre_process(source, source, skip_symbolic_shape=True)
            quantization.quantize_static(
                source,
                target,
                _Examples(examples),
                op_types_to_quantize=["Conv", "Clip", "Gemm"],
                nodes_to_exclude=[
                    n.name for n in model.graph.node if any(k in n.name for k in keep_float)
                ],
                per_channel=True,
                reduce_range=True,  # 7-bit weights give the same sums with and without VNNI
                activation_type=quantization.QuantType.QUInt8,
                weight_type=quantization.QuantType.QInt8,
                extra_options={"OpTypesToExcludeOutputQuantization": ["Gemm"]},
            )
        finally:
            logging.disable(logging.NOTSET)
        quantised = onnx.load(target)
    _feed_bytes_directly(quantised.graph)
    _leave_clipping_to_quantisation(quantised.graph)
    del quantised.graph.output[:], quantised.graph.value_info[:]
    quantised.graph.output.extend(model.graph.output)
    del quantised.opset_import[:]  # preprocessing lists every domain that ONNX Runtime knows
    quantised.opset_import.extend(model.opset_import)
    return quantised


def _leave_clipping_to_quantisation(graph: onnx.GraphProto) -> None:
    """A range that was measured after a clip lies within its bounds."""
    for clip in [node for node in graph.node if node.op_type == "Clip"]:
        users = [node for node in graph.node if clip.output[0] in node.input]
        if [node.op_type for node in users] == ["QuantizeLinear"]:
            users[0].input[0] = clip.input[0]
            graph.node.remove(clip)
    used = {name for node in graph.node for name in node.input}
    for bound in [tensor for tensor in graph.initializer if tensor.name not in used]:
        graph.initializer.remove(bound)


def _feed_bytes_directly(graph: onnx.GraphProto) -> None:
    """Drop a cast of pixels to float that is only quantised back to the same bytes."""
    constants = {tensor.name: tensor for tensor in graph.initializer}
    for cast in [node for node in graph.node if node.op_type == "Cast"]:
        users = [node for node in graph.node if cast.output[0] in node.input]
        if [node.op_type for node in users] != ["QuantizeLinear"]:
            continue
        if [numpy_helper.to_array(constants[name]).item() for name in users[0].input[1:]] == [1, 0]:
            for node in graph.node:
                if node.input[:1] == users[0].output[:1]:
                    node.input[0] = cast.input[0]
            graph.node.remove(cast)
            graph.node.remove(users[0])
