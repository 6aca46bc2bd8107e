"""The class that Triton's Python backend loads for each member. Stored repositories import it."""

import functools
import importlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import triton_python_backend_utils as triton

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import one_line
from iqa_core.base.limits import Limits
from iqa_core.bundles.manifest import parse_manifest
from iqa_triton.members import metrics, pids
from iqa_triton.members.base import Call, Member, Setup
from iqa_triton.members.scheduling import set_batch_scheduling
from iqa_triton.settings import ENGINE, FUSION, PREPROCESS


class TritonPythonModel:
    """Triton's interface, over the member that the config's `role` names."""

    def initialize(self, arguments: dict[str, str]) -> None:
        sys.unraisablehook = _ignore_capsule_name
        config = json.loads(arguments["model_config"])
        parameters = {key: value["string_value"] for key, value in config["parameters"].items()}
        folder = Path(arguments["model_repository"], arguments["model_version"])
        self._outputs = {output["name"]: output["dims"] for output in config["output"]}
        engine = parameters.get(ENGINE)
        setup = Setup(
            parameters["role"],
            parse_manifest(parameters["manifest"], str(folder)),
            Limits.from_parameters(parameters),
            folder,
            self._outputs,
            functools.partial(_infer, engine, list(self._outputs)) if engine else None,
        )
        if not engine:  # else it only waits for one, which must be kept busy
            set_batch_scheduling()
        # Each member is a process of its own, so it imports only its own role.
        module = setup.role if setup.role in (PREPROCESS, FUSION) else "stage"
        role = importlib.import_module(f"iqa_triton.members.{module}")
        self._manifest = setup.manifest
        self._member: Member = role.make_member(setup)
        pids.register(config["name"])

    def execute(self, requests: list[Any]) -> list[Any]:
        return [self._respond(request, copy=len(requests) > 1) for request in requests]

    def finalize(self) -> None:
        pids.unregister()

    def _respond(self, request: Any, copy: bool) -> Any:
        """Whatever goes wrong stays with this request, and leaves the rest of its batch alone."""
        try:
            requested = frozenset(request.requested_output_names() or self._outputs)
            call = Call(_from_triton(request.inputs()), json.loads(request.parameters()), requested)
            results = self._member(call)
            outputs = {name: results[name].copy() if copy else results[name] for name in requested}
            return triton.InferenceResponse(_to_triton(outputs))
        except Exception as error:
            kind = triton.TritonError
            if isinstance(error, ValueError):
                code, outcome = kind.INVALID_ARG, metrics.Outcome.BAD_REQUEST
            else:
                code, outcome = kind.INTERNAL, metrics.Outcome.INTERNAL_ERROR
            metrics.count_request(self._manifest, outcome)
            return triton.InferenceResponse(error=kind(one_line(error), code))


def _infer(model: str, outputs: list[str], inputs: Tensors) -> Tensors:
    """Call another model of this server."""
    response = triton.InferenceRequest(
        model_name=model,
        inputs=_to_triton(inputs),
        requested_output_names=outputs,
        preferred_memory=triton.PreferredMemory(triton.TRITONSERVER_MEMORY_CPU, 0),
    ).exec()
    if response.has_error():
        raise RuntimeError(f"{model}: {response.error().message()}")
    return _from_triton(response.output_tensors())


# DLPack both ways: under NumPy 2, `as_numpy` repeats the first element, silently.
def _from_triton(tensors: list[Any]) -> Tensors:
    return {tensor.name(): np.from_dlpack(tensor) for tensor in tensors}


def _to_triton(tensors: Tensors) -> list[Any]:
    return [
        triton.Tensor.from_dlpack(name, np.require(values, requirements=["C", "W"]))
        if values.size
        else triton.Tensor(name, values)  # DLPack's strides for an empty array would be refused
        for name, values in tensors.items()
    ]


def _ignore_capsule_name(unraisable: "sys.UnraisableHookArgs") -> None:
    """The backend marks a DLPack capsule as used with a name that NumPy does not know. The memory
    is freed all the same, but NumPy would log a traceback for every tensor."""
    if "PyCapsule_GetPointer" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)
