"""Choosing and checking a device, through `Client`."""

import numpy as np
import pytest

from iqa_client import Client, ModelError
from iqa_core.bundles.bundle import self_contained_identities
from iqa_core.pipeline.gpu import selection
from iqa_core.pipeline.gpu.card import Card
from iqa_core.pipeline.gpu.runtimes import Runtime
from iqa_core.pipeline.onnx_graph import OnnxGraph


def distorting(change):
    def load(model):
        graph = OnnxGraph(model, 1)
        return lambda batch: {name: change(values) for name, values in graph(batch).items()}

    return Runtime("TensorRT", load)


def not_starting(model):
    raise ModelError("libcudnn.so.9: cannot open shared object file")


FAULTY = {
    "maps differ by nan": distorting(lambda values: values * np.nan),
    "scores the check picture": distorting(lambda values: values * 0.8),
    "libcudnn.so.9": Runtime("TensorRT", not_starting),
}


def fallbacks(caplog):
    return [message for message in caplog.messages if message.startswith("Scoring on")]


@pytest.mark.parametrize("name", self_contained_identities())
def test_each_shipped_model_passes_the_check_with_room_to_spare(name, emulated_gpu, monkeypatch):
    monkeypatch.setattr(selection, "TOLERANCE", selection.TOLERANCE / 2)
    assert Client(model=name, device="cuda").device_info() == "NVIDIA H100 (CUDA)"


def test_many_sizes_keep_their_order_and_the_scores_that_they_get_alone(emulated_gpu, picture):
    images = [picture[n * 9 :][: 64 + 23 * n, : 250 - 17 * n] for n in range(6)]
    gpu = Client(device="cuda")
    scores = [result.score for result in gpu.score_many(images)]
    assert [gpu.score(images[n]).score for n in (0, 5)] == [scores[0], scores[5]]
    on_cpu = [result.score for result in Client(device="cpu").score_many(images)]
    assert scores == pytest.approx(on_cpu, abs=1)
    assert scores != on_cpu
    assert len(list(emulated_gpu.cache.glob("*/engines/*/model.onnx"))) == 2


@pytest.mark.parametrize("cause", FAULTY)
def test_a_faulty_gpu_is_left_for_the_cpu_once_or_is_an_error(cause, emulated_gpu, caplog, picture):
    emulated_gpu.runtimes = [FAULTY[cause]]
    expected = Client(model="fast", device="cpu").score(picture).score
    assert [Client(model="fast").score(picture).score for _ in range(2)] == [expected] * 2
    (message,) = fallbacks(caplog)
    assert message.startswith("Scoring on the CPU: TensorRT failed on the NVIDIA H100")
    assert cause in message
    with pytest.raises(ModelError, match=f"device cuda cannot be used.*{cause}"):
        list(Client(model="fast", device="cuda").score_many([picture]))


def test_cuda_takes_over_when_tensorrt_fails(emulated_gpu, caplog):
    emulated_gpu.runtimes.insert(0, FAULTY["libcudnn.so.9"])
    assert Client(model="fast", device="cuda").device_info() == "NVIDIA H100 (CUDA)"
    assert len(fallbacks(caplog)) == 1


def test_a_full_gpu_costs_one_image_and_not_the_run(emulated_gpu, picture):
    calls = []

    def fail_second_call(values):
        calls.append(None)
        if len(calls) == 2:
            raise MemoryError
        return values

    emulated_gpu.runtimes = [distorting(fail_second_call)]
    results = Client(model="fast", device="cuda").score_many([picture[:99, :99]] * 2, concurrency=1)
    assert [result.error for result in results] == ["the GPU is out of memory", None]


def test_an_engine_is_built_once_and_again_if_it_is_damaged(emulated_gpu, caplog):
    def builds():
        caplog.clear()
        Client(model="fast").device_info()
        return sum(message.startswith("Building features of fast") for message in caplog.messages)

    assert [builds(), builds()] == [1, 0]
    (model,) = emulated_gpu.cache.glob("*/engines/*/model.onnx")
    model.write_bytes(b"cut short")
    assert builds() == 1
    assert not fallbacks(caplog)


def test_a_cache_that_cannot_be_written_is_no_obstacle(emulated_gpu):
    emulated_gpu.cache.write_text("a file, where the folder should be")
    assert Client(model="fast", device="cuda").device_info() == "NVIDIA H100 (CUDA)"


@pytest.mark.parametrize(
    ("card", "advice"),
    [
        (Card("RTX 4090", (8, 9), 13), 'run: pip install "iqa-toolkit[gpu]"'),
        (Card("RTX 5090", (12, 0), 12), "update its driver"),
        (Card("H200", (9, 0), 13), 'pip install "onnxruntime-gpu[cuda,cudnn]"'),
        (Card("GTX 1080", (6, 1), 13), "too old"),
    ],
)
def test_a_card_with_no_runtime_gets_its_command(card, advice, emulated_gpu, caplog):
    emulated_gpu.card, emulated_gpu.runtimes = card, []
    assert Client().device_info() == "CPU"
    assert not caplog.messages
    assert advice in selection.unused_card_advice()
    with pytest.raises(ModelError) as error:
        Client(device="cuda")
    assert advice in str(error.value)


def test_a_device_must_be_known_and_cannot_go_with_a_server():
    with pytest.raises(ValueError, match="auto, cpu, cuda, not 'gpu'"):
        Client(device="gpu")
    with pytest.raises(ValueError, match="a server has its own"):
        Client("127.0.0.1:8001", device="cuda")
