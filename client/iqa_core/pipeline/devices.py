"""Where ONNX Runtime runs the graphs: on CUDA if that is installed and starts, else the CPU."""

import contextlib
import functools
import io
import threading
from typing import Any

import onnxruntime

from iqa_core.base.errors import one_line

CPU, CUDA = "CPU", "CUDA"
_CUDA_PROVIDER = "CUDAExecutionProvider"
_CUDA_OPTIONS = {
    # By default every algorithm is timed again for each new input shape, so for most images.
    "cudnn_conv_algo_search": "HEURISTIC",
    "arena_extend_strategy": "kSameAsRequested",
    "use_tf32": "0",  # its short mantissa would spoil the filters that find faint noise
}
PROVIDERS: dict[str, list[Any]] = {
    CPU: ["CPUExecutionProvider"],
    CUDA: [(_CUDA_PROVIDER, _CUDA_OPTIONS), "CPUExecutionProvider"],
}
_WARNINGS, _FATAL_ONLY = 2, 4
_lock = threading.Lock()


def device() -> str:
    """`CUDA` or `CPU`; and if CUDA is installed but unusable, `CPU` with the cause in brackets."""
    with _lock:  # graphs load side by side
        return _choose()


@functools.cache
def _choose() -> str:
    if _CUDA_PROVIDER not in onnxruntime.get_available_providers():
        return CPU
    # ONNX Runtime prints its complaints on stdout, which holds the results.
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        onnxruntime.set_default_logger_severity(_FATAL_ONLY)
        try:
            onnxruntime.preload_dlls()  # pip's CUDA and cuDNN are not on the library path
            if _convolves_on_cuda():
                return CUDA
            cause = printed.getvalue().partition("\n")[0] or "its libraries did not load"
        except Exception as error:  # ONNX Runtime's exceptions share no base class
            cause = one_line(error)
        finally:
            onnxruntime.set_default_logger_severity(_WARNINGS)
    return f"{CPU} (CUDA is installed but does not start: {cause})"


def _convolves_on_cuda() -> bool:
    """A session starts without cuDNN, and may fall back unasked, so only a run can tell."""
    import numpy as np
    from onnx import TensorProto, helper

    given, made = (helper.make_tensor_value_info(n, TensorProto.FLOAT, [1] * 4) for n in "xy")
    graph = helper.make_graph([helper.make_node("Conv", ["x", "x"], ["y"])], "try", [given], [made])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), options, PROVIDERS[CUDA], enable_fallback=0
    )
    session.run(None, {"x": np.ones([1] * 4, np.float32)})
    return _CUDA_PROVIDER in session.get_providers()
