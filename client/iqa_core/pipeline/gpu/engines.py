"""Building a stage for a card and a runtime, through a cache on disk."""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import onnxruntime
from filelock import FileLock

from iqa_core.base.arrays import Graph
from iqa_core.base.cache import cache_folder
from iqa_core.base.errors import ModelError
from iqa_core.pipeline.gpu.card import Card
from iqa_core.pipeline.gpu.layouts import Layout
from iqa_core.pipeline.gpu.runtimes import Runtime

_FORMAT = 1  # of a folder in the cache, and of the graph in it
_log = logging.getLogger("iqa")


def load_engine(source: Path, title: str, card: Card, runtime: Runtime, layout: Layout) -> Graph:
    """Return a stage's graph on the GPU, built now unless it is in the cache.

    Args:
        source: The stage's ONNX file.
        title: Names the stage in the message that a build has started.
        card: The GPU.
        runtime: What runs the graph.
        layout: Gives the graph its shapes.
    """
    graph_bytes = source.read_bytes()
    versions = _FORMAT, version("iqa-toolkit"), onnxruntime.__version__, runtime.version
    key = hashlib.sha256(graph_bytes)
    key.update(repr((versions, runtime.name, card, layout)).encode())
    folder = _engine_cache() / key.hexdigest()[:32]
    model, complete = folder / "model.onnx", folder / "complete"
    with FileLock(folder.with_suffix(".lock")):  # a server's members start side by side
        if complete.exists():
            with contextlib.suppress(ModelError):  # it may be damaged, so is built again
                return runtime.load(model)
        from iqa_core.pipeline.gpu.static_graph import to_static

        _log.warning("Building %s for %s; later runs reuse it", title, runtime.name)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        model.write_bytes(to_static(graph_bytes, layout))
        graph = runtime.load(model)
        complete.touch()
        return graph


def _engine_cache() -> Path:
    """Return the cache's folder or, where the home folder is read-only, a temporary one."""
    folder = cache_folder() / "engines"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(_temporary_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_temporary_folder().name)


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="iqa-engines-")
