"""The class that Triton's Python backend loads for each member. Stored repositories import it."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import triton_python_backend_utils as triton

from iqa_core.base.errors import one_line
from iqa_triton.members import make_member


class TritonPythonModel:
    def initialize(self, arguments: dict[str, str]) -> None:
        sys.unraisablehook = _ignore_capsule_name
        config = json.loads(arguments["model_config"])
        parameters = {key: value["string_value"] for key, value in config["parameters"].items()}
        folder = Path(arguments["model_repository"], arguments["model_version"])
        self._member = make_member(parameters, folder)

    def execute(self, requests: list[Any]) -> list[Any]:
        return [self._respond(request) for request in requests]

    def _respond(self, request: Any) -> Any:
        """Whatever goes wrong stays with this request, and leaves the rest of its batch alone."""
        try:
            # DLPack both ways: under NumPy 2, `as_numpy` repeats the first element, silently.
            inputs = {tensor.name(): np.from_dlpack(tensor) for tensor in request.inputs()}
            outputs = self._member(inputs, json.loads(request.parameters()))
            return triton.InferenceResponse(
                [
                    triton.Tensor.from_dlpack(name, np.require(values, requirements=["C", "W"]))
                    for name, values in outputs.items()
                ]
            )
        except Exception as error:
            kind = triton.TritonError
            code = kind.INVALID_ARG if isinstance(error, ValueError) else kind.INTERNAL
            return triton.InferenceResponse(error=kind(one_line(error), code))


def _ignore_capsule_name(unraisable: "sys.UnraisableHookArgs") -> None:
    """The backend marks a DLPack capsule as used with a name that NumPy does not know. The memory
    is freed all the same, but NumPy would log a traceback for every tensor."""
    if "PyCapsule_GetPointer" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)
