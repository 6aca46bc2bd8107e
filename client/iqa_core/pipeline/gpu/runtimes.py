"""ONNX Runtime's execution providers for NVIDIA GPUs, and how each is set up."""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import onnxruntime

from iqa_core.base.arrays import Graph
from iqa_core.base.devices import DeviceError
from iqa_core.pipeline.gpu.card import Card
from iqa_core.pipeline.onnx_graph import OnnxGraph, ProviderSetup

_CUDA, _TENSORRT = "CUDAExecutionProvider", "TensorrtExecutionProvider"
_RTX_PACKAGE = "onnxruntime_ep_nv_tensorrt_rtx"
_TENSORRT_LIBRARY = "nvinfer_10.dll" if sys.platform == "win32" else "libnvinfer.so.10"
_CUDA_OPTIONS = {
    "cudnn_conv_algo_search": "HEURISTIC",  # a timed search picks other kernels in each run
    "arena_extend_strategy": "kSameAsRequested",
    "use_tf32": "0",  # what the graphs keep in fp32 needs its precision
}
_WARNINGS, _FATAL_ONLY = 2, 4


@dataclass(frozen=True)
class Runtime:
    """A way to run graphs on a card."""

    name: str
    load: Callable[[Path], Graph]
    """Loads an ONNX file of static shapes, and may keep what it builds in that file's folder."""
    version: str = ""
    """What it builds is valid for this version only."""


def is_any_installed() -> bool:
    """Return whether a GPU provider is installed. This is quick, and does not touch the driver."""
    return _CUDA in onnxruntime.get_available_providers() or _is_installed(_RTX_PACKAGE)


def find_runtimes(card: Card) -> Iterator[Runtime]:
    """Yield the installed runtimes that support `card`, fastest first."""
    if card.is_rtx and _is_installed(_RTX_PACKAGE):
        version = importlib.import_module(_RTX_PACKAGE).__version__
        yield Runtime("TensorRT for RTX", _load_on_rtx, version)
    providers = onnxruntime.get_available_providers()
    if _TENSORRT in providers and (version := _tensorrt_version()):
        yield Runtime("TensorRT", _load_on_tensorrt, version)
    if _CUDA in providers:
        yield Runtime("CUDA", _load_on_cuda)


def _load_on_cuda(model: Path) -> Graph:
    return _load_builtin(model, [(_CUDA, _CUDA_OPTIONS)])


def _load_on_tensorrt(model: Path) -> Graph:
    # Without `trt_fp16_enable` the network is strongly typed, so keeps the graph's own precisions.
    options = {"trt_engine_cache_enable": "True", "trt_engine_cache_path": str(model.parent)}
    return _load_builtin(model, [(_TENSORRT, options), (_CUDA, _CUDA_OPTIONS)])


def _load_builtin(model: Path, providers: list[tuple[str, dict[str, str]]]) -> Graph:
    cause = _preload_cuda() or "its libraries did not load"
    return _load(model, lambda _: providers, providers[0][0], cause)


def _load_on_rtx(model: Path) -> Graph:
    provider, compiled = _register_rtx(), model.with_name("engine.onnx")
    devices = [device for device in onnxruntime.get_ep_devices() if device.ep_name == provider]
    if not devices:
        raise DeviceError("the provider finds no card that it supports")
    is_compiled = compiled.exists()

    def setup(options: Any) -> None:
        if not is_compiled:
            options.add_session_config_entry("ep.context_enable", "1")
            options.add_session_config_entry("ep.context_embed_mode", "1")
            options.add_session_config_entry("ep.context_file_path", str(compiled))
        # A captured CUDA graph needs its inputs at fixed addresses.
        settings = {"enable_cuda_graph": "0", "nv_runtime_cache_path": str(model.parent / "jit")}
        options.add_provider_for_devices(devices[:1], settings)

    return _load(compiled if is_compiled else model, setup, provider, "the provider did not start")


def _load(model: Path, setup: ProviderSetup, provider: str, cause: str) -> Graph:
    """Load a graph. Raises `DeviceError` with `cause` if the session drops `provider`."""
    onnxruntime.set_default_logger_severity(_FATAL_ONLY)  # the caller reports a failure, once
    try:
        graph = OnnxGraph(model, 1, setup=setup)
    finally:
        onnxruntime.set_default_logger_severity(_WARNINGS)
    if provider not in graph.providers:
        raise DeviceError(cause)
    return graph


@functools.cache
def _preload_cuda() -> str:
    """Load pip's CUDA and cuDNN, which are not on the library path. Returns the first error."""
    # It prints its errors on stdout, where other threads are writing results, so stdout cannot be
    # redirected. This shadows `print` in that one module.
    messages: list[str] = []
    vars(onnxruntime)["print"] = messages.append
    try:
        onnxruntime.preload_dlls()
    finally:
        vars(onnxruntime).pop("print", None)
    return messages[0] if messages else ""


@functools.cache
def _register_rtx() -> str:
    """Register NVIDIA's plugin provider, and return its name."""
    plugin = importlib.import_module(_RTX_PACKAGE)
    name: str = plugin.get_ep_name()
    if not any(device.ep_name == name for device in onnxruntime.get_ep_devices()):
        onnxruntime.register_execution_provider_library(name, plugin.get_library_path())
    return name


def _tensorrt_version() -> str | None:
    """Return the version of TensorRT 10, which ONNX Runtime links, or None without it."""
    with contextlib.suppress(ImportError, OSError):
        importlib.import_module("tensorrt_libs")  # loads pip's libraries
    try:
        return str(ctypes.CDLL(_TENSORRT_LIBRARY).getInferLibVersion())
    except OSError:
        return None


def _is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None
