"""An ONNX graph as a function, on ONNX Runtime."""

from pathlib import Path

import onnxruntime

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ModelError, one_line
from iqa_core.pipeline.devices import CPU, CUDA, PROVIDERS, device

_ERRORS_ONLY = 3


class OnnxGraph:
    """A function from named arrays to named arrays. Safe to call from several threads.

    Args:
        model: An ONNX file, or its bytes.
        threads: How many threads one call may use.
        cpu_only: Stay on the CPU even where `devices.device` is CUDA.
        keep_memory: Hold the most that a call has needed, which makes the next one quicker.

    Raises:
        ModelError: The graph cannot be loaded or, when called, fails to run.
    """

    def __init__(
        self, model: bytes | Path, threads: int, cpu_only: bool = False, keep_memory: bool = True
    ) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = _ERRORS_ONLY
        # A pattern is kept for each input shape, which would grow with every new image size.
        options.enable_mem_pattern = False
        options.enable_cpu_mem_arena = keep_memory
        # Each graph has its own threads; left spinning, they would slow the next graph's.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        # Long enough to bridge a graph's serial steps. New threads spin too, and any longer would
        # take a core from the graphs that are still loading.
        options.add_session_config_entry("session.intra_op.spin_duration_us", "2000")
        self._origin = origin = model if isinstance(model, Path) else "graph"
        on_cuda = not cpu_only and device() == CUDA
        try:
            self._session = onnxruntime.InferenceSession(
                _in_floats(model) if on_cuda else model,
                options,
                PROVIDERS[CUDA if on_cuda else CPU],
                enable_fallback=0,  # it would print on stdout, and change device unreported
            )
        except Exception as error:  # ONNX Runtime's exceptions share no base class
            raise ModelError(f"{origin}: cannot be loaded: {one_line(error)}") from error
        self._outputs = [output.name for output in self._session.get_outputs()]

    def __call__(self, inputs: Tensors) -> Tensors:
        try:
            return dict(zip(self._outputs, self._session.run(None, inputs), strict=True))
        except Exception as error:
            raise ModelError(f"{self._origin}: failed to run: {one_line(error)}") from error


def _in_floats(model: bytes | Path) -> bytes:
    from iqa_core.pipeline.float_graph import to_float

    graph = model.read_bytes() if isinstance(model, Path) else model
    return bytes(to_float(graph).SerializeToString())
