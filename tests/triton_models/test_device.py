"""`serve` on a GPU, in a real Triton. The card is emulated by ONNX Runtime's CPU provider."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import tritonclient.grpc as stock

from iqa_client import Client, ImageError
from iqa_core.bundles.bundle import find_bundle
from iqa_triton.repository.shared_memory import max_shared_memory
from iqa_triton.server import sizing
from iqa_triton.settings import Backend, Serving

# Every process of the server imports this at its start.
SITECUSTOMIZE = """
import pathlib, time
from iqa_core.base import cores
from iqa_core.pipeline.gpu import card, engines, layouts, runtimes

def load(model):
    graph = runtimes.OnnxGraph(model, 1)

    def run(batch):
        if pathlib.Path(__file__).with_name("full").exists():
            raise MemoryError
        time.sleep(0.3)  # so that requests queue
        return graph(batch)

    return run

card.find_card = lambda: card.Card("NVIDIA H100", (9, 0), 13)
cores.usable_cores = lambda: 3
engines.cache_folder = lambda: pathlib.Path(__file__).parent
runtimes.is_any_installed = lambda: True
runtimes.find_runtimes = lambda _: [runtimes.Runtime("CUDA", load)]
layouts._CANVAS_PIXELS, layouts._THUMBNAILS = 512, 3
"""


def test_members_batch_requests_on_the_gpu(start_triton, picture, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SITECUSTOMIZE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    local = Client(device="cpu")
    model = local.model_info()
    server = start_triton("--model", model, "--device", "cuda", "--max-side", 600)
    assert "device: NVIDIA H100 (CUDA)" in server.log.read_text()

    client = Client(server.address)
    images = [picture[n * 9 :][: 64 + 11 * n, : 160 - 7 * n] for n in range(9)]
    images += [picture[:64, :590], picture[:64]]  # wider than the canvas, and than the limit
    with ThreadPoolExecutor(len(images)) as pool:
        scores = [result.score for result in pool.map(client.score, images)]
    on_cpu = [result.score for result in local.score_many(images)]
    assert scores == pytest.approx(on_cpu, abs=1)
    assert np.abs(np.subtract(scores, on_cpu)).max() > 0.01
    assert [client.score(images[n]).score for n in (2, 8)] == [scores[2], scores[8]]
    with pytest.raises(ImageError):
        client.score(b"\xff\xd8\xff not a picture")

    with stock.InferenceServerClient(server.address) as caller:
        for stage in ("features", "context"):
            (stats,) = caller.get_inference_statistics(f"iqa.v{model.version}.{stage}").model_stats
            assert stats.execution_count < stats.inference_stats.success.count

    (tmp_path / "full").touch()
    errors = [result.error for result in client.score_many([images[0], images[-1]])]
    assert errors == ["the GPU is out of memory"] * 2
    (tmp_path / "full").unlink()
    assert client.score(images[2]).score == pytest.approx(scores[2], abs=0.1)


def sized(monkeypatch, cores, shared_gib, on_gpu, decoders=None):
    monkeypatch.setattr(sizing, "usable_cores", lambda: cores)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=shared_gib * 2**30))
    notes, serving = [], Serving(Backend.PYTHON, on_gpu=on_gpu)
    chosen = sizing.size_for_machine(
        [find_bundle("default")], serving, None, decoders, notes.append
    )
    return chosen, notes


@pytest.mark.parametrize(
    ("cores", "on_gpu", "expected"),
    [(2, False, (1, 1, 1)), (16, False, (8, 5, 1)), (16, True, (4, 12, 12))],
)
def test_serve_sizes_itself_from_the_cores(cores, on_gpu, expected, monkeypatch):
    serving, notes = sized(monkeypatch, cores, 64, on_gpu)
    assert (serving.instances, serving.decoders, serving.batch_size) == expected
    assert not notes


def test_shared_memory_bounds_what_the_operator_did_not_set(monkeypatch):
    serving, (note,) = sized(monkeypatch, 16, 4, on_gpu=True)
    assert 2**31 < max_shared_memory(find_bundle("default"), serving) <= 2**32
    assert "/dev/shm has 4,096 MiB" in note
    serving, _ = sized(monkeypatch, 16, 0.06, on_gpu=True, decoders=7)
    assert (serving.instances, serving.decoders, serving.batch_size) == (1, 7, 1)
