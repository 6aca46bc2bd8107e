"""The papers' bundles in the package."""

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper
from PIL import Image, ImageFilter

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle, shipped_identities
from iqa_core.pipeline.preprocess import cut_whole
from iqa_training.damage.compression import resave
from iqa_training.papers.catalogue import PAPERS

SHIPPED = [model for model in shipped_identities() if model.partition("@")[0] in PAPERS]
# All are in the table of operators of TensorRT's ONNX parser.
TENSORRT_OPERATORS = {
    *("Add", "BatchNormalization", "Cast", "Concat", "Constant", "Conv", "Div", "Flatten"),
    *("Gather", "Gemm", "GlobalAveragePool", "Identity", "InstanceNormalization", "MatMul"),
    *("MaxPool", "Mul", "ReduceMax", "ReduceMean", "ReduceMin", "Relu", "Reshape", "Sigmoid"),
    *("Slice", "Softmax", "Sqrt", "Sub", "Transpose", "Unsqueeze"),
}


@pytest.fixture(scope="module")
def versions(data):
    with Image.open(data / "photos/house-lossless.png") as photo:
        image = photo.convert("RGB").crop((160, 192, 416, 384))
    clean = np.asarray(image)
    noise = np.random.default_rng(0).normal(0, 40, clean.shape)
    return clean, {
        "blur": np.asarray(image.filter(ImageFilter.GaussianBlur(3))),
        "noise": (clean + noise).clip(0, 255).astype(np.uint8),
        "jpeg": resave(clean, "JPEG", quality=6),
    }


@pytest.mark.parametrize("name", SHIPPED)
def test_damage_lowers_the_score_and_shows_on_the_map(name, versions):
    clean, damaged = versions
    with Client(model=name) as client:
        best = client.score(clean).score
        for label, pixels in damaged.items():
            result = client.score(pixels)
            assert result.score < best - 10
            assert result.distortion == (label if name.startswith(("fan2018", "qualnet")) else None)
        half_noisy = client.score(np.hstack([clean, damaged["noise"]])).quality_map
    assert half_noisy[:, :2].mean() > half_noisy[:, -2:].mean() + 10


def test_fan_fusion_rules(versions):
    weighted, likeliest, worst = (
        Client(model="fan2018", fusion=rule).score(versions[1]["jpeg"]).score
        for rule in ("weighted", "likeliest", "worst")
    )
    assert worst <= min(weighted, likeliest)
    assert weighted != likeliest


def test_fan_knows_jpeg_whose_blocks_are_off_the_grid(versions):
    jpeg = versions[1]["jpeg"]
    with Client(model="fan2018") as client:
        whole, cropped = (client.score(np.ascontiguousarray(p)) for p in (jpeg, jpeg[3:, 5:]))
    assert cropped.distortion == "jpeg"
    assert cropped.score == pytest.approx(whole.score, abs=3)  # its patches are other ones


def test_they_fit_the_package_and_tensorrt():
    bundles = [find_bundle(name) for name in SHIPPED]
    assert sum(path.stat().st_size for b in bundles for path in b.folder.iterdir()) < 33e6
    for bundle in bundles:
        for stage in bundle.manifest.stages:
            nodes = onnx.load_from_string(bundle.graph(stage)).graph.node
            assert {node.op_type for node in nodes} <= TENSORRT_OPERATORS


def rounded_to_float16(graph):
    """Every weight and every node's result is rounded, as an engine in float16 would keep them."""
    model = onnx.shape_inference.infer_shapes(onnx.load_from_string(graph))
    floats = {
        v.name for v in model.graph.value_info if v.type.tensor_type.elem_type == TensorProto.FLOAT
    }
    for tensor in model.graph.initializer:
        if tensor.data_type == TensorProto.FLOAT and not tensor.name.endswith(".gain"):
            values = numpy_helper.to_array(tensor).astype(np.float16).astype(np.float32)
            tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))
    nodes = []
    for node in model.graph.node:
        nodes.append(node)
        if (name := node.output[0]) in floats:
            node.output[0] = f"{name}.32"
            nodes += [
                helper.make_node("Cast", [f"{name}.32"], [f"{name}.16"], to=TensorProto.FLOAT16),
                helper.make_node("Cast", [f"{name}.16"], [name], to=TensorProto.FLOAT),
            ]
    parts = model.graph.input, model.graph.output, model.graph.initializer
    rounded = helper.make_graph(nodes, "rounded", *parts)
    return helper.make_model(
        rounded, opset_imports=model.opset_import, ir_version=model.ir_version
    ).SerializeToString()


@pytest.mark.parametrize("name", SHIPPED)
def test_float16_moves_a_cell_by_under_one_point(name):
    pixels = np.random.default_rng(0).integers(0, 256, (128, 128, 3), np.uint8)
    pixels[:64, :64] = 250 + pixels[:64, :64] % 3  # bright and nearly flat
    pixels[64:] = np.indices((64, 128, 1)).sum(axis=0) // 9 % 2 * 255  # the hardest edges
    bundle, options = find_bundle(name), onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    inputs = {"PIXELS": cut_whole(pixels, bundle.manifest.grid)}
    for graph in map(bundle.graph, bundle.manifest.stages):
        exact, rounded = (
            np.hstack(onnxruntime.InferenceSession(model, options).run(None, inputs))
            for model in (graph, rounded_to_float16(graph))
        )
        assert 0 < np.abs(exact - rounded).max() < 0.01
