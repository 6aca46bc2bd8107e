"""Making weights small on disk. Graphs still compute in float32."""

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

_MIN_WEIGHTS = 20_000  # smaller layers, such as the first and last, save little and lose most
_LARGEST_BYTE = 127


def store_as_int8(model: onnx.ModelProto) -> None:
    """Large weights become bytes and a gain for each output, multiplied out on loading."""
    graph = model.graph
    weights = {node.input[1] for node in graph.node if node.op_type in ("Conv", "Gemm")}
    gains, nodes = [], []
    for tensor in graph.initializer:
        name, values = tensor.name, numpy_helper.to_array(tensor)
        if name not in weights or values.size < _MIN_WEIGHTS:
            continue
        peaks = np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True)
        gain = np.where(peaks > 0, peaks, 1) / np.float32(_LARGEST_BYTE)
        rounded = np.rint(values / gain).astype(np.int8)
        tensor.CopyFrom(numpy_helper.from_array(rounded, f"{name}.int8"))
        gains.append(numpy_helper.from_array(gain, f"{name}.gain"))
        nodes += [
            helper.make_node("Cast", [tensor.name], [f"{name}.float"], to=onnx.TensorProto.FLOAT),
            helper.make_node("Mul", [f"{name}.float", f"{name}.gain"], [name]),
        ]
    graph.initializer.extend(gains)
    for node in reversed(nodes):
        graph.node.insert(0, node)


def factorise(layer: nn.Linear, inputs: Tensor, rank: int) -> nn.Sequential:
    """Two thin layers that keep the principal components of `layer`'s outputs for `inputs`."""
    outputs = layer(inputs).detach()
    mean = outputs.mean(0)
    basis = torch.linalg.svd(outputs - mean, full_matrices=False).Vh[:rank]
    down, up = nn.Linear(layer.in_features, len(basis)), nn.Linear(len(basis), layer.out_features)
    down.load_state_dict({"weight": basis @ layer.weight, "bias": basis @ (layer.bias - mean)})
    up.load_state_dict({"weight": basis.T, "bias": mean})
    return nn.Sequential(down, up)


def stored_weights(model: onnx.ModelProto) -> dict[str, Tensor]:
    """Every weight by its first name, in float32 again if `store_as_int8` took it."""
    stored = {t.name: torch.tensor(numpy_helper.to_array(t)) for t in model.graph.initializer}
    packed = [name.removesuffix(".int8") for name in stored if name.endswith(".int8")]
    stored |= {name: stored[f"{name}.int8"] * stored[f"{name}.gain"] for name in packed}
    aliases = [node for node in model.graph.node if node.op_type == "Identity"]  # of equal weights
    return stored | {n.output[0]: stored[n.input[0]] for n in aliases if n.input[0] in stored}
