"""Real TensorRT engines, built but not run; and their repository's wiring, on a real server."""

import hashlib
import json
import platform
import shutil
import sys

import numpy as np
import onnx
import pytest
import tritonclient.grpc as stock
from google.protobuf import text_format
from tritonclient.grpc import model_config_pb2 as schema
from typer.testing import CliRunner

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle, self_contained_identities
from iqa_core.pipeline.gpu.layouts import layout_for
from iqa_core.pipeline.gpu.static_graph import to_static
from iqa_core.reading.formats.photo.pnm import encode_pnm
from iqa_triton import cli
from iqa_triton.repository.writing import build_repository
from iqa_triton.server import parity
from iqa_triton.settings import Backend, Serving
from iqa_triton.tensorrt.engines import build_engine
from iqa_triton.tensorrt.sizing import estimated_sizes

needs_tensorrt = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="no TensorRT wheel"
)
# Runs an engine's fp16 graph on the CPU, and like an engine refuses shapes outside its profile.
STAND_IN = """
import json, pathlib, numpy, onnxruntime, triton_python_backend_utils as triton

class TritonPythonModel:
    def initialize(self, _):
        here, options = pathlib.Path(__file__).parent, onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.profile = json.loads((here / "bounds.json").read_text())
        self.session = onnxruntime.InferenceSession(here / "model.onnx", options)

    def execute(self, requests):
        return [self.respond(request) for request in requests]

    def respond(self, request):
        inputs = {tensor.name(): numpy.from_dlpack(tensor) for tensor in request.inputs()}
        for name, bounds in self.profile.items():
            sizes = zip(bounds["least"], inputs[name].shape, bounds["most"])
            assert all(low <= size <= high for low, size, high in sizes)
        outputs = zip(self.session.get_outputs(), self.session.run(None, inputs))
        return triton.InferenceResponse([triton.Tensor.from_dlpack(o.name, v) for o, v in outputs])
"""


def engine_megabytes(lines):
    rows = [line.replace(",", "").split() for line in list(lines)[1:]]
    return {name: (int(graphs), int(engines)) for name, graphs, engines, _ in rows}


@needs_tensorrt
def test_every_shipped_graph_builds_and_all_fit_a_small_gpu(command):
    done = command("iqa-server", "verify")
    assert done.returncode == 0, done.stderr
    built = engine_megabytes(done.stdout.splitlines())
    bundles = [find_bundle(name) for name in self_contained_identities()]
    assert built["total"][0] == sum(len(bundle.manifest.stages) for bundle in bundles)
    assert built["total"][1] < 6000
    assert all(size < 500 for name, (_, size) in built.items() if name.startswith("default@"))

    # Only the builder knows which steps it fuses, and how much working room its kernels take.
    estimated = engine_megabytes(estimated_sizes(bundles, Serving(Backend.TENSORRT)))
    for name, (_, size) in built.items():
        assert size / 2 < estimated[name][1] < size * 2.5


def test_build_prints_an_estimate_that_counts_instances(command, tmp_path):
    def total(instances):
        line = ["build", tmp_path, "--backend=tensorrt", "--model=kang2014@1", instances]
        return engine_megabytes(command("iqa-server", *line).stderr.splitlines()[3:-1])["total"][1]

    assert total("--instances=3") == pytest.approx(3 * total("--instances=1"), abs=2)


@needs_tensorrt
def test_verify_names_a_graph_that_tensorrt_rejects(command, tmp_path):
    folder = find_bundle("kang2014@1").copy_to(tmp_path / "mine")
    model = onnx.load(folder / "experts.onnx")
    (last,) = (node for node in model.graph.node if "CELL_SCORES" in node.output)
    last.output[0] = "rough"
    model.graph.node.append(
        onnx.helper.make_node("Binarizer", ["rough"], ["CELL_SCORES"], domain="ai.onnx.ml")
    )
    model.opset_import.add(domain="ai.onnx.ml", version=1)
    onnx.save(model, folder / "experts.onnx")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["stages"][0]["sha256"] = hashlib.sha256(model.SerializeToString()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))

    done = command("iqa-server", "verify", "--model", folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "experts.onnx: TensorRT cannot parse it: Binarizer" in done.stderr


def test_a_tensorrt_repository_splits_its_work_and_check_tells_right_from_wrong(
    start_triton, client, picture, data, tmp_path, monkeypatch
):
    folder, default = tmp_path / "models", str(client.model_info())
    bundles = [find_bundle(name) for name in (default, "kang2014@1", "ma2020-c@1")]
    build_repository(folder, bundles, Serving(Backend.TENSORRT))
    for profile in folder.glob("*/*/profile.json"):
        path = profile.parents[1] / "config.pbtxt"
        config = text_format.Parse(path.read_text(), schema.ModelConfig())
        config.backend, config.instance_group[0].kind = "python", schema.ModelInstanceGroup.KIND_CPU
        path.write_text(text_format.MessageToString(config))
        profile.with_name("model.py").write_text(STAND_IN)
    engine = "iqa_{}.v1.experts.engine/1/model.onnx"
    shutil.copy(folder / engine.format("kang2014"), folder / engine.format("ma2020-c"))  # wrong
    for profile in folder.glob("*/*/profile.json"):  # `serve` would look for a GPU
        profile.rename(profile.with_name("bounds.json"))
    server = start_triton("--repository", folder)

    # As wide as the limits allow, from a client that cannot tile; then wider, from one that can.
    strip = np.tile(picture[200:296], (1, 15, 1))
    with stock.InferenceServerClient(server.address) as caller:
        for model, ensemble, width in (
            (default, "iqa", 8704),
            ("kang2014@1", "iqa_kang2014", 2048),
        ):
            values = np.frombuffer(encode_pnm(strip[:, :width]), np.uint8)
            image = stock.InferInput("IMAGE", values.shape, "UINT8").set_data_from_numpy(values)
            whole = caller.infer(ensemble, [image], client_timeout=120).as_numpy("SCORE")[0]
            tiled, local = Client(server.address, model=model).score(strip), Client(model=model)
            # fp16 against int8: see test_half_graph.py.
            assert whole == pytest.approx(local.score(strip[:, :width]).score, abs=1)
            assert tiled.score == pytest.approx(local.score(strip).score, abs=1)

    def check(model, *flags):
        photos = sorted((data / "biq2021-sample").glob("*.jpg"))[: 6 if model == default else 1]
        line = ["check", *map(str, photos), "--server", server.address, "--model", model, *flags]
        return CliRunner().invoke(cli.app, line, catch_exceptions=False)

    monkeypatch.setattr(parity, "_TIMED_S", 0.01)
    assert check(default).exit_code == 0
    strict = check(default, "--tolerance=0.001")
    assert (strict.exit_code, "the graphs in fp32" in strict.stdout) == (1, True)
    assert check("ma2020-c@1").exit_code == 1


def test_check_fails_right_scores_with_wrong_probabilities():
    assert parity.Agreement("", 1, 0.1, 0.1, "", 0.01, 0).is_within(0.5)
    assert not parity.Agreement("", 1, 0.1, 0.1, "", 0.3, 1).is_within(0.5)


@needs_tensorrt
@pytest.mark.parametrize("name", ["default", "kang2014"])
def test_tensorrt_builds_the_static_graphs_of_the_device_path(name):
    bundle = find_bundle(name)
    for stage in bundle.manifest.stages:
        if layout := layout_for(stage, bundle.manifest):
            assert build_engine(to_static(bundle.graph(stage), layout), {}, stage.name) < 2**29
