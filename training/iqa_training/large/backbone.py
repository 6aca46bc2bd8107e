"""The first blocks of SigLIP 2's vision tower (Tschannen et al. 2025), as an ONNX outline.

The graph is written node by node, so that each weight can point into the publisher's file.
"""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from iqa_core.bundles.manifest import BACKBONE_FEATURES, LARGE_THUMBNAIL, PublishedWeights

WEIGHTS = PublishedWeights(
    repository="google/siglip2-base-patch16-384",
    revision="f775b65a79762255128c981547af89addcfe0f88",
    file="model.safetensors",
    sha256="ed72c0ace85020ae610fc817c2538b9cae5a477b012a50859c60af5b3ad30857",
    size=1_501_968_264,
)
SIDE, BLOCKS, WIDTH = 384, 9, 768
PATCH, NUM_HEADS, EPSILON = 16, 12, 1e-6
_TOKENS, _HEAD_DIM = (SIDE // PATCH) ** 2, WIDTH // NUM_HEADS


def outline(safetensors: Path) -> bytes:
    """Return the graph, with the weights as offsets in the publisher's file.

    Its output is [images, blocks x 768]: the mean of the layer-normed tokens after each block.
    """
    graph = _Builder(safetensors)
    pixels = graph.node("Cast", LARGE_THUMBNAIL, to=TensorProto.FLOAT)
    pixels = graph.node("Sub", graph.node("Div", pixels, graph.scalar(127.5)), graph.scalar(1))
    pixels = graph.node("Transpose", pixels, perm=[0, 3, 1, 2])
    embedding = graph.layer("embeddings.patch_embedding")
    x = graph.node("Conv", pixels, *embedding, kernel_shape=[PATCH] * 2, strides=[PATCH] * 2)
    x = graph.node("Transpose", graph.reshape(x, -1, WIDTH, _TOKENS), perm=[0, 2, 1])
    x = graph.node("Add", x, graph.weight("embeddings.position_embedding.weight"))
    x, means = graph.reshape(x, -1, WIDTH), []  # one row a token, which Gemm needs
    ones = graph.constant(np.ones(WIDTH, np.float32))
    for block in (f"encoder.layers.{number}" for number in range(BLOCKS)):
        x = graph.node("Add", x, _attention(graph, graph.norm(x, f"{block}.layer_norm1"), block))
        x = graph.node("Add", x, _mlp(graph, graph.norm(x, f"{block}.layer_norm2"), block))
        normed = graph.node("LayerNormalization", x, ones, epsilon=EPSILON)
        tokens = graph.reshape(normed, -1, _TOKENS, WIDTH)
        means.append(graph.node("ReduceMean", tokens, axes=[1], keepdims=0))
    graph.nodes.append(helper.make_node("Concat", means, [BACKBONE_FEATURES], axis=1))
    info = helper.make_tensor_value_info
    inputs = [info(LARGE_THUMBNAIL, TensorProto.UINT8, ["images", SIDE, SIDE, 3])]
    outputs = [info(BACKBONE_FEATURES, TensorProto.FLOAT, ["images", BLOCKS * WIDTH])]
    whole = helper.make_graph(graph.nodes, "siglip2", inputs, outputs, graph.initializers)
    model = helper.make_model(whole, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(model.SerializeToString())


def _attention(graph: "_Builder", x: str, block: str) -> str:
    def heads(name: str, *order: int) -> str:
        projected = graph.linear(x, f"{block}.self_attn.{name}_proj")
        split = graph.reshape(projected, -1, _TOKENS, NUM_HEADS, _HEAD_DIM)
        return graph.node("Transpose", split, perm=order)

    query = graph.node("Mul", heads("q", 0, 2, 1, 3), graph.scalar(_HEAD_DIM**-0.5))
    attn = graph.node("Softmax", graph.node("MatMul", query, heads("k", 0, 2, 3, 1)), axis=-1)
    output = graph.node("MatMul", attn, heads("v", 0, 2, 1, 3))
    joined = graph.reshape(graph.node("Transpose", output, perm=[0, 2, 1, 3]), -1, WIDTH)
    return graph.linear(joined, f"{block}.self_attn.out_proj")


def _mlp(graph: "_Builder", x: str, block: str) -> str:
    """With GELU's tanh form, written as x sigmoid(2 sqrt(2 / pi) (x + 0.044715 x^3))."""
    x, gain = graph.linear(x, f"{block}.mlp.fc1"), 2 * (2 / np.pi) ** 0.5
    square = graph.node("Mul", graph.node("Mul", x, x), graph.scalar(gain * 0.044715))
    logit = graph.node("Mul", x, graph.node("Add", square, graph.scalar(gain)))
    return graph.linear(graph.node("Mul", x, graph.node("Sigmoid", logit)), f"{block}.mlp.fc2")


class _Builder:
    """Collects nodes and initializers. Each method returns the name of the tensor that it makes."""

    def __init__(self, safetensors: Path) -> None:
        with safetensors.open("rb") as file:
            (length,) = struct.unpack("<Q", file.read(8))
            self._header, self._data_start = json.loads(file.read(length)), 8 + length
        self.nodes: list[Any] = []
        self.initializers: list[TensorProto] = []

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        name = f"{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    def constant(self, values: np.ndarray) -> str:
        name = f"constant_{len(self.initializers)}"
        self.initializers.append(numpy_helper.from_array(values, name))
        return name

    def scalar(self, value: float) -> str:
        return self.constant(np.array(value, np.float32))

    def weight(self, name: str) -> str:
        entry = self._header[f"vision_model.{name}"]
        start, stop = entry["data_offsets"]
        tensor = TensorProto(name=name, data_type=TensorProto.FLOAT, dims=entry["shape"])
        tensor.data_location = TensorProto.EXTERNAL
        span = {
            "location": WEIGHTS.file,
            "offset": self._data_start + start,
            "length": stop - start,
        }
        for key, value in span.items():
            tensor.external_data.add(key=key, value=str(value))
        self.initializers.append(tensor)
        return name

    def layer(self, name: str) -> tuple[str, str]:
        return self.weight(f"{name}.weight"), self.weight(f"{name}.bias")

    def linear(self, x: str, name: str) -> str:
        return self.node("Gemm", x, *self.layer(name), transB=1)

    def norm(self, x: str, name: str) -> str:
        return self.node("LayerNormalization", x, *self.layer(name), epsilon=EPSILON)

    def reshape(self, x: str, *shape: int) -> str:
        return self.node("Reshape", x, self.constant(np.array(shape, np.int64)))
