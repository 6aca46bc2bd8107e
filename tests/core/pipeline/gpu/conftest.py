import logging
from types import SimpleNamespace

import pytest

from iqa_core.pipeline.gpu import layouts, runtimes, selection
from iqa_core.pipeline.gpu.card import Card
from iqa_core.pipeline.onnx_graph import OnnxGraph


@pytest.fixture
def emulated_gpu(monkeypatch, tmp_path, caplog):
    """A card whose runtime is the CPU provider. All else is as on a GPU, with smaller batches."""
    gpu = SimpleNamespace(
        card=Card("NVIDIA H100", (9, 0), 13),
        runtimes=[runtimes.Runtime("CUDA", lambda model: OnnxGraph(model, 1))],
        cache=tmp_path / "cache",
    )
    monkeypatch.setenv("XDG_CACHE_HOME", str(gpu.cache))
    monkeypatch.setattr(selection, "find_card", lambda: gpu.card)
    monkeypatch.setattr(runtimes, "is_any_installed", lambda: bool(gpu.runtimes))
    monkeypatch.setattr(runtimes, "find_runtimes", lambda _: gpu.runtimes)
    monkeypatch.setattr(layouts, "_CANVAS_PIXELS", 512)
    monkeypatch.setattr(layouts, "_THUMBNAILS", 2)
    monkeypatch.setattr(layouts, "_PATCH_TILES", 1)
    selection._warn_once.cache_clear()
    caplog.set_level(logging.WARNING, "iqa")
    return gpu
