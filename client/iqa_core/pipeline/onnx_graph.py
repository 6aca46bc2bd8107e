"""An ONNX graph as a function, on ONNX Runtime."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import onnxruntime

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ModelError, one_line

ProviderSetup = Callable[[Any], list[Any] | None]
"""Takes a session's options, and returns its providers, or None if it added them to the options."""

_FATAL_ONLY = 4  # errors are raised, so need no log line as well
# ONNX Runtime has no exception type for it. These are the words of its arena, C++, CUDA, cuBLAS,
# cuDNN and TensorRT.
_OUT_OF_MEMORY = re.compile(
    r"failed to allocate|available memory of|bad.alloc|out ?of ?memory|alloc(ation)?_failed",
    re.IGNORECASE,
)


class OnnxGraph:
    """A function from named arrays to named arrays. Safe to call from several threads.

    Args:
        model: An ONNX file, or its bytes.
        threads: How many threads one call may use.
        keep_memory: Keep a call's working memory, which makes the next call quicker.
        setup: Chooses the execution providers. By default the graph runs on the CPU.

    Raises:
        ModelError: The graph cannot be loaded or, when called, fails to run.
        MemoryError: The host or the GPU has too little memory for that.
    """

    def __init__(
        self,
        model: bytes | Path,
        threads: int,
        keep_memory: bool = True,
        setup: ProviderSetup | None = None,
    ) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = _FATAL_ONLY
        # A pattern is kept for each input shape, which would grow with every new image size.
        options.enable_mem_pattern = False
        options.enable_cpu_mem_arena = keep_memory
        # Each graph has its own threads; left spinning, they would slow the next graph's.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        # Long enough to bridge a graph's serial steps. New threads spin too, and any longer would
        # take a core from the graphs that are still loading.
        options.add_session_config_entry("session.intra_op.spin_duration_us", "2000")
        self._origin = origin = model if isinstance(model, Path) else "graph"
        try:
            self._session = onnxruntime.InferenceSession(
                model,
                options,
                setup(options) if setup else ["CPUExecutionProvider"],
                enable_fallback=0,  # it would print on stdout, and change device unreported
            )
        except Exception as error:  # ONNX Runtime's exceptions share no base class
            raise _translate(error, f"{origin}: cannot be loaded") from error
        self.providers: list[str] = self._session.get_providers()
        self._outputs = [output.name for output in self._session.get_outputs()]

    def __call__(self, inputs: Tensors) -> Tensors:
        try:
            return dict(zip(self._outputs, self._session.run(self._outputs, inputs), strict=True))
        except Exception as error:
            raise _translate(error, f"{self._origin}: failed to run") from error


def _translate(error: Exception, context: str) -> Exception:
    is_memory = isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error))
    return (MemoryError if is_memory else ModelError)(f"{context}: {one_line(error)}")
