"""Building TensorRT engines with no GPU, to learn that a graph is accepted and what it needs."""

import functools
import re
from collections.abc import Mapping
from typing import Any

from iqa_core.base.errors import ModelError
from iqa_triton.shapes import ShapeRange

_INSTALL = "pip install tensorrt-rtx-cu13-libs tensorrt-rtx-cu13-bindings"
_MEMORY_LINE = re.compile(r"Total (Activation|Weights|Device Persistent) Memory: (\d+)")


def build_engine(graph: bytes, profile: Mapping[str, ShapeRange], origin: str) -> int:
    """Parse and build `graph` with TensorRT for RTX, for an Ampere GPU. The engine is not run.

    Args:
        graph: An ONNX graph, as a TensorRT repository holds it.
        profile: The range of each input whose shape varies.
        origin: Names the graph in errors.

    Returns:
        The bytes of GPU memory that one instance needs, by the builder's own report.

    Raises:
        ModelError: TensorRT rejects the graph, or is not installed.
    """
    trt, logger = _tensorrt()
    logger.lines.clear()
    builder = trt.Builder(logger)
    network = builder.create_network(1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    parser = trt.OnnxParser(network, logger)
    if not parser.parse(graph):
        error = parser.get_error(0)
        cause = f"{error.node_operator()} {error.node_name()}: {error.desc()}"
        raise ModelError(f"{origin}: TensorRT cannot parse it: {' '.join(cause.split())}")
    config = builder.create_builder_config()
    config.num_compute_capabilities = 1
    config.set_compute_capability(trt.ComputeCapability.SM86, 0)
    if profile:
        bounds = builder.create_optimization_profile()
        for name, shapes in profile.items():
            bounds.set_shape(name, shapes.min, shapes.opt, shapes.max)
        config.add_optimization_profile(bounds)
    if builder.build_serialized_network(network, config) is None:
        errors = (text for level, text in logger.lines if int(level) <= int(logger.ERROR))
        cause = next(errors, "it gave no reason")
        raise ModelError(f"{origin}: TensorRT cannot build it: {' '.join(cause.split())}")
    figures = dict(_MEMORY_LINE.findall("\n".join(text for _, text in logger.lines)))
    if "Activation" not in figures:
        raise ModelError(f"{origin}: built, but this TensorRT does not report an engine's memory")
    return sum(map(int, figures.values()))


@functools.cache
def _tensorrt() -> tuple[Any, Any]:
    """Return the module, and a logger: TensorRT keeps the first one that a process gives it."""
    try:
        import tensorrt_rtx_bindings as trt
    except ImportError as error:
        raise ModelError(f"this needs NVIDIA's TensorRT for RTX: {_INSTALL}") from error

    class Recorder(trt.ILogger):  # type: ignore[misc]
        def __init__(self) -> None:
            trt.ILogger.__init__(self)
            self.lines: list[tuple[Any, str]] = []

        def log(self, level: Any, text: str) -> None:
            self.lines.append((level, text))

    return trt, Recorder()
