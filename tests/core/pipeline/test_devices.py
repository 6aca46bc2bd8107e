"""Choosing CUDA. With no GPU here, ONNX Runtime's answers about it are stood in for."""

import numpy as np
import onnx
import onnxruntime
import pytest

from iqa_core.bundles.bundle import find_bundle
from iqa_core.pipeline import devices
from iqa_core.pipeline.onnx_graph import OnnxGraph

CUDA = "CUDAExecutionProvider"


@pytest.fixture
def gpu_build(monkeypatch):
    """Lists the sessions made. CUDA starts once its libraries are preloaded, if they exist."""
    sessions, state = [], {"installed": True, "preloaded": False}

    def preload():
        state["preloaded"] = state["installed"]
        if not state["installed"]:
            print("Failed to load libcublas.so.13")

    class Session(onnxruntime.InferenceSession):
        def __init__(self, model, options, providers, **others):
            sessions.append((model, providers))
            super().__init__(model, options, ["CPUExecutionProvider"], **others)

        def get_providers(self):
            return [CUDA] * state["preloaded"] + super().get_providers()

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA])
    monkeypatch.setattr(onnxruntime, "preload_dlls", preload)
    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    devices._choose.cache_clear()
    yield sessions, state
    devices._choose.cache_clear()


@pytest.fixture
def int8_graph():
    bundle = find_bundle("default@1")
    return bundle.file(bundle.manifest.stages[0])


def operators(model):
    return {node.op_type for node in model.graph.node}


def test_cuda_gets_float_graphs_and_does_not_search_for_each_shape(gpu_build, int8_graph, picture):
    sessions, _ = gpu_build
    on_gpu = OnnxGraph(int8_graph, 1)
    model, ((provider, options), _) = sessions[-1]
    assert (devices.device(), provider) == ("CUDA", CUDA)
    assert options["cudnn_conv_algo_search"] == "HEURISTIC"
    assert "QuantizeLinear" in operators(onnx.load(int8_graph)) - operators(
        onnx.load_from_string(model)
    )

    on_cpu = OnnxGraph(int8_graph, 1, cpu_only=True)
    assert sessions[-1] == (int8_graph, ["CPUExecutionProvider"])
    inputs = {"PIXELS": picture[None, :132, :132].copy()}
    ours, theirs = (graph(inputs)["CELL_FEATURES"].ravel() for graph in (on_gpu, on_cpu))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.999


def test_without_its_libraries_the_cpu_is_used_quietly(gpu_build, int8_graph, capfd):
    sessions, state = gpu_build
    state["installed"] = False
    OnnxGraph(int8_graph, 1)
    assert sessions[-1] == (int8_graph, ["CPUExecutionProvider"])
    assert devices.device().startswith("CPU (CUDA is installed but does not start: Failed to load")
    assert capfd.readouterr() == ("", "")
