"""The class that Triton's Python backend loads for each member. Stored repositories import it."""

import functools
import importlib
import json
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np
import triton_python_backend_utils as triton

from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ImageError, one_line
from iqa_core.base.limits import Limits
from iqa_core.bundles.manifest import parse_manifest
from iqa_core.ensemble import BAD_IMAGE
from iqa_triton.members import metrics, pids
from iqa_triton.members.base import Call, Member, Pending, Setup
from iqa_triton.members.scheduling import set_batch_scheduling
from iqa_triton.settings import ENGINE, FUSION, LOG_PREFIX, PREPROCESS


class TritonPythonModel:
    """Triton's interface, over the member that the config's `role` names."""

    def initialize(self, arguments: dict[str, str]) -> None:
        sys.unraisablehook = _ignore_capsule_name
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter(f"{LOG_PREFIX}%(message)s"))
        logging.getLogger("iqa").addHandler(handler)
        config = json.loads(arguments["model_config"])
        parameters = {key: value["string_value"] for key, value in config["parameters"].items()}
        folder = Path(arguments["model_repository"], arguments["model_version"])
        batch_axis = [-1] if config["max_batch_size"] else []
        self._outputs = {o["name"]: batch_axis + o["dims"] for o in config["output"]}
        engine = parameters.get(ENGINE)
        setup = Setup(
            parameters["role"],
            parse_manifest(parameters["manifest"], str(folder)),
            Limits.from_parameters(parameters),
            folder,
            self._outputs,
            functools.partial(_infer, engine, list(self._outputs)) if engine else None,
        )
        if not (engine or batch_axis):  # else it feeds a GPU, which must not wait
            set_batch_scheduling()
        # Each member is a process of its own, so it imports only its own role.
        module = setup.role if setup.role in (PREPROCESS, FUSION) else "stage"
        role = importlib.import_module(f"iqa_triton.members.{module}")
        self._manifest = setup.manifest
        self._member: Member = role.make_member(setup)
        pids.register(config["name"])

    def execute(self, requests: list[Any]) -> list[Any]:
        try:
            calls = [self._to_call(request) for request in requests]
            started = zip(calls, self._member(calls), strict=True)
        except Exception as error:
            return [self._fail(error) for _ in requests]
        return [self._respond(call, pending, copy=len(calls) > 1) for call, pending in started]

    def finalize(self) -> None:
        pids.unregister()

    def _to_call(self, request: Any) -> Call:
        requested = frozenset(request.requested_output_names() or self._outputs)
        return Call(_from_triton(request.inputs()), json.loads(request.parameters()), requested)

    def _respond(self, call: Call, pending: Pending, copy: bool) -> Any:
        """Return one request's response. An error in it leaves the rest of its batch alone."""
        try:
            results = pending()
            outputs = {n: results[n].copy() if copy else results[n] for n in call.requested}
            return triton.InferenceResponse(_to_triton(outputs))
        except Exception as error:
            return self._fail(error)

    def _fail(self, error: Exception) -> Any:
        kind, message = triton.TritonError, one_line(error)
        if isinstance(error, ValueError):
            code, outcome = kind.INVALID_ARG, metrics.Outcome.BAD_REQUEST
        elif isinstance(error, ImageError):  # a full GPU, which must not end the caller's run
            code, outcome = kind.INVALID_ARG, metrics.Outcome.INTERNAL_ERROR
            message = BAD_IMAGE + message
        else:
            code, outcome = kind.INTERNAL, metrics.Outcome.INTERNAL_ERROR
        metrics.count_request(self._manifest, outcome)
        return triton.InferenceResponse(error=kind(message, code))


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
    """Silence NumPy's error about a used DLPack capsule's name, and report any other.

    The backend renames the capsules that it has used. Their memory is freed all the same.
    """
    if "PyCapsule_GetPointer" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)
