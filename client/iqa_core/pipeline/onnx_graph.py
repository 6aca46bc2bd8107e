"""An ONNX graph as a function, on ONNX Runtime."""

from pathlib import Path

import onnxruntime

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ModelError, one_line

_PREFERRED_PROVIDERS = ("CUDAExecutionProvider", "CPUExecutionProvider")
_ERRORS_ONLY = 3


class OnnxGraph:
    """Safe to call from several threads."""

    def __init__(self, model: bytes | Path, threads: int) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = _ERRORS_ONLY
        # A pattern is kept for each input shape, which would grow with every new image size.
        options.enable_mem_pattern = False
        # Each graph has its own threads; left spinning, they would slow the next graph's.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        # New threads spin too, and would take a core from the graphs that are still loading.
        options.add_session_config_entry("session.intra_op.spin_duration_us", "200")
        installed = onnxruntime.get_available_providers()
        providers = [name for name in _PREFERRED_PROVIDERS if name in installed]
        self._origin = origin = model if isinstance(model, Path) else "graph"
        try:
            self._session = onnxruntime.InferenceSession(model, options, providers)
        except Exception as error:  # ONNX Runtime's exceptions share no base class
            raise ModelError(f"{origin}: cannot be loaded: {one_line(error)}") from error
        self._outputs = [output.name for output in self._session.get_outputs()]

    def __call__(self, inputs: Tensors) -> Tensors:
        try:
            return dict(zip(self._outputs, self._session.run(None, inputs), strict=True))
        except Exception as error:
            raise ModelError(f"{self._origin}: failed to run: {one_line(error)}") from error
