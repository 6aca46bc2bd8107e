"""Fetching a graph's weights, from a folder and from a stand-in for Hugging Face on loopback."""

import hashlib
import http.server
import sys
import threading

import huggingface_hub.constants
import msgspec
import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from iqa_core.base.errors import ModelError
from iqa_core.bundles.manifest import PublishedWeights
from iqa_core.bundles.published import FOLDER_VARIABLE, complete_graph
from iqa_core.pipeline.onnx_graph import OnnxGraph

VALUES = np.arange(4, dtype=np.float32)
CONTENT = b"a header" + VALUES.tobytes() + bytes(5000)
WEIGHTS = PublishedWeights(
    "someone/model", "a" * 40, "model.safetensors", hashlib.sha256(CONTENT).hexdigest(), 5024
)


@pytest.fixture
def complete(tmp_path, monkeypatch):
    """Completes a graph that adds the published values to its input."""
    bias = numpy_helper.from_array(VALUES, "bias")
    onnx.external_data_helper.set_external_data(bias, WEIGHTS.file, 8, VALUES.nbytes)
    bias.ClearField("raw_data")
    x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [4]) for name in "xy")
    graph = helper.make_graph([helper.make_node("Add", ["x", "bias"], ["y"])], "", [x], [y], [bias])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    (tmp_path / "outline.onnx").write_bytes(model.SerializeToString())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv(FOLDER_VARIABLE, raising=False)
    return lambda weights=WEIGHTS: complete_graph(tmp_path / "outline.onnx", "0", weights)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    class Hub(http.server.BaseHTTPRequestHandler):
        content, status, downloads = CONTENT, 200, 0

        def do_HEAD(self):
            is_known = self.path == f"/someone/model/resolve/{WEIGHTS.revision}/{WEIGHTS.file}"
            self.send_response(Hub.status if is_known else 404)
            self.send_header("Content-Length", str(len(Hub.content)))
            self.send_header("ETag", '"1"')
            self.send_header("X-Repo-Commit", WEIGHTS.revision)
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(Hub.content)
            Hub.downloads += self.path.endswith(WEIGHTS.file)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        endpoint = f"http://127.0.0.1:{server.server_port}"
        template = endpoint + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(huggingface_hub.constants, "ENDPOINT", endpoint)
        monkeypatch.setattr(huggingface_hub.constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        yield Hub
        server.shutdown()


def cached(tmp_path):
    return [path.suffix for path in (tmp_path / "cache").rglob("*.*") if path.suffix != ".lock"]


def test_weights_are_downloaded_once(complete, hub, tmp_path, capsys):
    graph = OnnxGraph(complete(), 1)
    assert graph({"x": np.ones(4, np.float32)})["y"].tolist() == [1, 2, 3, 4]
    assert "Downloading model.safetensors of someone/model" in capsys.readouterr().err
    assert complete() == complete()
    assert (hub.downloads, cached(tmp_path)) == (1, [".onnx"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"status": 403}, "cannot download model"), ({"content": CONTENT[:99]}, "checksum differs")],
)
def test_a_failed_download_leaves_nothing(complete, hub, tmp_path, fault, message):
    for name, value in fault.items():
        setattr(hub, name, value)
    with pytest.raises(ModelError, match=message):
        complete()
    assert cached(tmp_path) == []
    hub.content, hub.status = CONTENT, 200
    assert complete().is_file()


def test_an_interrupted_download_leaves_nothing(complete, hub, tmp_path, monkeypatch):
    def interrupted(*_, local_dir, **__):
        (local_dir / WEIGHTS.file).write_bytes(CONTENT[:99])
        raise KeyboardInterrupt

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", interrupted)
    with pytest.raises(KeyboardInterrupt):
        complete()
    assert cached(tmp_path) == []


def test_a_folder_takes_the_place_of_the_hub_and_its_library(complete, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(ModelError, match=r"pip install \"\.\[large\]\""):
        complete()
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(ModelError, match=r"must name a folder with model\.safetensors"):
        complete()
    (tmp_path / WEIGHTS.file).write_bytes(CONTENT)
    with pytest.raises(ModelError, match="checksum differs"):
        complete(msgspec.structs.replace(WEIGHTS, sha256="0"))
    assert OnnxGraph(complete(), 1)({"x": VALUES})["y"].tolist() == [0, 2, 4, 6]
