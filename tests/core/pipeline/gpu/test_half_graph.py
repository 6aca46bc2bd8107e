"""All that can be checked of the TensorRT graphs with no GPU."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from PIL import Image

from iqa_core.bundles.bundle import find_bundle, self_contained_identities
from iqa_core.pipeline.gpu.float_graph import to_float
from iqa_core.pipeline.gpu.half_graph import to_half
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.loading import load_graphs
from iqa_core.pipeline.onnx_graph import OnnxGraph

# Those of the operators that onnx-tensorrt's docs/operators.md lists for TensorRT 10.0, in both
# fp32 and fp16 and up to opset 20, that an image network is likely to use.
SUPPORTED = """
Abs Add AveragePool BatchNormalization Cast Clip Concat Constant ConstantOfShape Conv Div Einsum Erf
Exp Expand Flatten Gather Gemm GlobalAveragePool GlobalMaxPool Identity InstanceNormalization
LayerNormalization Log LRN MatMul Max MaxPool Min Mul Neg Pad Pow Reciprocal ReduceMax ReduceMean
ReduceMin ReduceSum Relu Reshape Resize Round Shape Sigmoid Slice Softmax Softplus Split Sqrt
Squeeze Sub Tanh Transpose Unsqueeze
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


@pytest.mark.parametrize("name", self_contained_identities())
def test_operators_and_types_are_ones_that_tensorrt_takes(name):
    for model in half_models(find_bundle(name)).values():
        graph = onnx.shape_inference.infer_shapes(model, strict_mode=True).graph
        infos = *graph.input, *graph.value_info, *graph.output
        types = {info.name: info.type.tensor_type.elem_type for info in infos}
        types |= {tensor.name: tensor.data_type for tensor in graph.initializer}
        assert [(opset.domain, opset.version <= 20) for opset in model.opset_import] == [("", True)]
        for node in graph.node:
            input_types = {types[name] for name in node.input if name}
            assert node.op_type in SUPPORTED.split()
            assert node.op_type == "Cast" or not input_types & {
                TensorProto.UINT8,
                TensorProto.INT8,
                TensorProto.DOUBLE,
            }
            if node.op_type in ("Conv", "Gemm"):
                # With no weights it is a sum over a picture's cells, too many for fp16.
                has_weights = any(tensor.name == node.input[1] for tensor in graph.initializer)
                assert input_types == {TensorProto.FLOAT16 if has_weights else TensorProto.FLOAT}


def test_filters_that_sum_to_zero_still_do_in_fp16():
    bundle = find_bundle("default")
    graph = bundle.graph(bundle.manifest.stages[0])
    sums = []
    for model in (to_float(graph), onnx.load_from_string(to_half(graph))):
        first = next(node for node in model.graph.node if node.op_type == "Conv")
        (weights,) = (t for t in model.graph.initializer if t.name == first.input[1])
        values = numpy_helper.to_array(weights).astype(float)
        sums.append(values.sum((1, 2, 3)) / np.abs(values).max((1, 2, 3)))
    assert np.median(np.abs(sums[0])) < 1e-6
    assert np.median(np.abs(sums[1])) < 1e-4


@pytest.mark.parametrize("name", self_contained_identities())
def test_fp16_scores_stay_within_half_a_point_of_fp32_and_near_the_shipped_graphs(name, data):
    bundle = find_bundle(name)
    is_dense = bundle.manifest.grid.layout == "dense"
    half = {stage: node_by_node(model) for stage, model in half_models(bundle).items()}
    full = {
        stage.name: OnnxGraph(to_float(bundle.graph(stage)).SerializeToString(), 1)
        for stage in bundle.manifest.stages
    }
    paths = sorted((data / "biq2021-sample").glob("*.jpg"))[:: 15 if is_dense else 100]
    photos = [np.asarray(Image.open(path).convert("RGB")) for path in paths]
    photos = photos if is_dense else [photo[100:356, 100:356] for photo in photos]
    found, in_fp32, shipped = (
        [judge(photo, bundle.manifest, graphs).score for photo in photos]
        for graphs in (half, full, load_graphs(bundle, 1))
    )
    # With no context to lean on, all of a score rests on pixels that fp16 has rounded.
    assert found == pytest.approx(in_fp32, abs=0.2 if bundle.manifest.thumbnail_side else 0.5)
    # The context network's int8 activations are a noise of their own, which is why
    # `iqa-server check` compares a GPU with fp32; see docs/deployment.md.
    assert found == pytest.approx(shipped, abs=1 if is_dense else 0.5)
    assert np.abs(np.subtract(found, shipped)).mean() <= (0.2 if is_dense else 0.5)
