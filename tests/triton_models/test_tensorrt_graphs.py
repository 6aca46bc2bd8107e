"""All that can be checked of the TensorRT graphs with no GPU."""

import functools

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper
from PIL import Image

from iqa_client._bundle import find_bundle, shipped_names
from iqa_client._onnx import OnnxGraph
from iqa_client._pipeline import judge
from iqa_client._transports.local import load_graphs
from iqa_triton.half import to_half

# Those of the operators that onnx-tensorrt's docs/operators.md lists for TensorRT 10.0, in both
# fp32 and fp16 and up to opset 20, that an image network is likely to use.
SUPPORTED = """
Abs Add AveragePool BatchNormalization Cast Clip Concat Constant ConstantOfShape Conv Div Exp
Expand Flatten Gather Gemm GlobalAveragePool GlobalMaxPool Identity InstanceNormalization Log LRN
MatMul Max MaxPool Min Mul Neg Pad Pow Reciprocal ReduceMax ReduceMean ReduceMin ReduceSum Relu
Reshape Resize Round Shape Sigmoid Slice Softmax Softplus Split Sqrt Squeeze Sub Tanh Transpose
Unsqueeze
"""


def half_models(bundle):
    return {s.name: onnx.load_from_string(to_half(bundle.graph(s))) for s in bundle.manifest.stages}


def node_by_node(model):
    """On a CPU, ONNX Runtime keeps fp32 between nodes. This rounds after each, as a GPU may."""
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    inferred = onnx.shape_inference.infer_shapes(model).graph
    infos = {i.name: i for i in (*inferred.input, *inferred.value_info, *inferred.output)}

    def untyped(name):
        return helper.make_tensor_value_info(name, infos[name].type.tensor_type.elem_type, None)

    steps = []
    for node in model.graph.node:
        inputs = sorted({name for name in node.input if name and name not in constants})
        fixed = [constants[name] for name in set(node.input) & constants.keys()]
        graph = helper.make_graph(
            [node], "node", [*map(untyped, inputs)], [*map(untyped, node.output)], fixed
        )
        single = helper.make_model(
            graph, opset_imports=model.opset_import, ir_version=model.ir_version
        )
        steps.append((OnnxGraph(single.SerializeToString(), 1), inputs))

    def run(tensors):
        tensors = dict(tensors)
        for step, inputs in steps:
            tensors |= step({name: tensors[name] for name in inputs})
        return {info.name: tensors[info.name] for info in model.graph.output}

    return run


@pytest.mark.parametrize("name", shipped_names())
def test_operators_and_types_are_ones_that_tensorrt_takes(name):
    for model in half_models(find_bundle(name)).values():
        graph = onnx.shape_inference.infer_shapes(model, strict_mode=True).graph
        types = {
            info.name: info.type.tensor_type.elem_type for info in (*graph.input, *graph.value_info)
        }
        types |= {tensor.name: tensor.data_type for tensor in graph.initializer}
        assert [(opset.domain, opset.version <= 20) for opset in model.opset_import] == [("", True)]
        for node in graph.node:
            given = {types[name] for name in node.input if name}
            assert node.op_type in SUPPORTED.split()
            assert node.op_type == "Cast" or not given & {
                TensorProto.UINT8,
                TensorProto.INT8,
                TensorProto.DOUBLE,
            }
            if node.op_type in ("Conv", "Gemm"):
                assert given == {TensorProto.FLOAT16}


@functools.cache
def fp16_differences(name, data):
    bundle = find_bundle(name)
    shipped = load_graphs(bundle, 1)
    half = {stage: node_by_node(model) for stage, model in half_models(bundle).items()}
    paths = sorted((data / "biq2021-sample").glob("*.jpg"))[:: 15 if name == "default" else 100]
    photos = [np.asarray(Image.open(path).convert("RGB")) for path in paths]
    photos = photos if name == "default" else [photo[100:356, 100:356] for photo in photos]
    found = [
        [judge(p, bundle.manifest, graphs).score for graphs in (shipped, half)] for p in photos
    ]
    return np.abs(np.diff(found))


@pytest.mark.parametrize("name", shipped_names())
def test_fp16_scores_stay_within_half_a_point(name, data, request):
    if name == "default":
        reason = "int8 rounding in the context network differs by back end; see docs/deployment.md"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))
    assert fp16_differences(name, data).max() <= 0.5


def test_default_models_fp16_difference_does_not_grow(data):
    differences = fp16_differences("default", data)
    assert differences.mean() <= 0.6
    assert differences.max() <= 2.5
