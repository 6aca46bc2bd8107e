"""Scoring on a Triton server."""

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from iqa_client._transports import Answer, Request
from iqa_client._transports.channel import Channel, RefusedError
from iqa_client._transports.settings import Settings
from iqa_core import ensemble as contract
from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ImageError, ModelError, ServerError
from iqa_core.base.limits import Limits
from iqa_core.bundles.bundle import MANIFEST_FILE, find_bundle, shipped_names
from iqa_core.bundles.manifest import Manifest, Stage
from iqa_core.pipeline.findings import find_faults
from iqa_core.pipeline.fusion import Judgement
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.preprocess import nothing_to_judge
from iqa_core.reading import Picture

# isort: split
from tritonclient import utils as triton_types  # after `channel`, which quietens gRPC
from tritonclient.grpc import service_pb2


@dataclass(frozen=True)
class _Served:
    manifest: Manifest
    limits: Limits
    concurrency: int
    outputs: frozenset[str]
    """A repository of format 1 has no findings, judged map or embedding."""

    def supports(self, request: Request) -> bool:
        has_none = contract.context_spec(self.manifest) is None
        return not request.embedding or has_none or contract.EMBEDDING in self.outputs


class RemoteTransport:
    """Sends a plane whole if the server's limits admit it, and in tiles otherwise.

    Args:
        settings: How to reach the server. No connection is made until the first call.
        model: A name, `name@version`, or the folder of a bundle that the server must have.
    """

    def __init__(self, settings: Settings, model: str | os.PathLike[str]) -> None:
        self._addresses = len(settings.addresses)
        self._expected: Manifest | None = None
        if not isinstance(model, str) or _names_a_folder(model):  # ask for the model in it
            self._expected = find_bundle(model).manifest
            model = self._expected.identity
        self._model = model
        self._ensemble = contract.ensemble_name(*model.split("@", 1))
        self._channel = Channel(settings)
        self._served: _Served | None = None

    @property
    def concurrency(self) -> int:
        return self._describe().concurrency * self._addresses

    def device_description(self) -> str:
        return self._channel.name

    def manifest(self) -> Manifest:
        return self._describe().manifest

    def available(self) -> list[Manifest]:
        index = self._channel.call(
            "RepositoryIndex", service_pb2.RepositoryIndexRequest(ready=True)
        )
        names = sorted(
            {m.name for m in index.models if m.name.startswith("iqa") and m.name.count(".") == 1}
        )
        return [self._fetch(name).manifest for name in names]

    def answer(self, request: Request) -> Answer:
        served = self._describe()
        limits, plane = served.limits, request.plane
        can_send_whole = served.supports(request)
        data = plane.file_bytes if can_send_whole and limits.admit(*plane.size) else None
        if data is not None and len(data) <= limits.max_bytes:
            return self._call_ensemble(served, data, frozenset(), request)
        picture = plane.read()
        height, width = picture.pixels.shape[:2]
        if reasons := nothing_to_judge(picture.pixels):
            return Answer(served.manifest, picture.warnings | reasons, None)
        can_send_whole &= picture.valid is None or contract.JUDGED_MAP in served.outputs
        if can_send_whole and limits.admit(width, height):
            data = contract.encode_picture(picture.pixels, picture.valid)
            if len(data) <= limits.max_bytes:
                return self._call_ensemble(served, data, picture.warnings, request)
        return self._call_members(served.manifest, picture, request)

    def close(self) -> None:
        self._channel.close()

    def _call_ensemble(
        self, served: _Served, data: bytes, warnings: frozenset[str], request: Request
    ) -> Answer:
        inputs: Tensors = {contract.IMAGE: np.frombuffer(data, np.uint8)}
        requested = served.outputs & contract.output_specs(served.manifest).keys()
        lacks_findings = bool(served.manifest.labels) and contract.FINDINGS not in requested
        if not (request.maps or lacks_findings):
            requested -= set(contract.MAPS)
        if not request.embedding:
            requested -= {contract.EMBEDDING}
        try:
            version, tensors = self._infer(self._ensemble, inputs, requested, request.rule)
        except RefusedError:
            # A version that went live since may lack an output that was asked for.
            live = self._served = self._fetch(self._ensemble)
            if requested <= live.outputs:
                raise
            return self._call_ensemble(live, data, warnings, request)
        if version != str(served.manifest.version):  # a new version went live
            self._served = served = self._fetch(
                contract.ensemble_name(served.manifest.name, version)
            )
        judgement = contract.from_tensors(tensors, served.manifest)
        if judgement and lacks_findings:
            judgement = _with_findings(judgement, served.manifest, tensors[contract.SIZE].tolist())
        flagged = contract.from_flags(tensors[contract.WARNINGS])
        return Answer(served.manifest, warnings | flagged, judgement)

    def _call_members(self, manifest: Manifest, picture: Picture, request: Request) -> Answer:
        """Tile a large image here and call the members, as an ensemble cannot split its input."""

        def run(stage: Stage, inputs: Tensors) -> Tensors:
            return self._infer(contract.member_name(manifest, stage.name), inputs, stage.outputs)[1]

        graphs = {stage.name: functools.partial(run, stage) for stage in manifest.stages}
        judgement = judge(picture.pixels, manifest, graphs, request.rule, valid=picture.valid)
        return Answer(manifest, picture.warnings | judgement.warnings, judgement)

    def _infer(
        self, model: str, inputs: Tensors, requested: Iterable[str], rule: str | None = None
    ) -> tuple[str, Tensors]:
        message = service_pb2.ModelInferRequest(model_name=model)
        if rule:
            message.parameters[contract.FUSION_PARAMETER].string_param = rule
        for name, values in inputs.items():
            datatype = triton_types.np_to_triton_dtype(values.dtype)
            message.inputs.add(name=name, datatype=datatype, shape=values.shape)
            message.raw_input_contents.append(values.tobytes())
        for name in requested:
            message.outputs.add(name=name)
        try:
            response = self._channel.call("ModelInfer", message)
        except RefusedError as refusal:
            _, is_image_fault, cause = refusal.detail.partition(contract.BAD_IMAGE)
            if is_image_fault:
                raise ImageError(cause) from None
            raise
        tensors = {}
        for output, raw in zip(response.outputs, response.raw_output_contents, strict=True):
            values = np.frombuffer(bytearray(raw), triton_types.triton_to_np_dtype(output.datatype))
            tensors[output.name] = values.reshape(output.shape)
        return response.model_version, tensors

    def _describe(self) -> _Served:
        # Not under a lock: with the server down, waiting threads would time out one by one.
        if self._served is None:
            try:
                served = self._fetch(self._ensemble)
            except RefusedError:
                choices = ", ".join(manifest.identity for manifest in self.available()) or "none"
                raise ModelError(
                    f"unknown model '{self._model}'; {self._channel.name} has: {choices}"
                ) from None
            if self._expected not in (None, served.manifest):
                raise ModelError(
                    f"{self._model} on {self._channel.name} is another bundle than the folder's"
                )
            self._served = served
        return self._served

    def _fetch(self, ensemble: str) -> _Served:
        config = self._channel.call(
            "ModelConfig", service_pb2.ModelConfigRequest(name=ensemble)
        ).config
        parameters = {key: value.string_value for key, value in config.parameters.items()}
        origin = f"{self._channel.name}, model {ensemble}"
        if "manifest" not in parameters:
            raise ServerError(f"{origin}: not built by iqa-server")
        return _Served(
            contract.stated_manifest(parameters, origin),
            Limits.from_parameters(parameters),
            int(parameters.get(contract.CONCURRENCY_PARAMETER, contract.MIN_CONCURRENCY)),
            frozenset(output.name for output in config.output),
        )


def _with_findings(judgement: Judgement, manifest: Manifest, size: list[int]) -> Judgement:
    if judgement.quality_map is None or judgement.probability_map is None:
        return judgement
    assert judgement.probabilities is not None
    findings = find_faults(
        judgement.quality_map,
        judgement.probability_map,
        manifest.labels,
        manifest.findings,
        manifest.grid.cell,
        (size[0], size[1]),
        score=judgement.score,
        diagnosis=judgement.probabilities,
    )
    return replace(judgement, findings=tuple(findings))


def _names_a_folder(model: str) -> bool:
    """Return whether `model` is a folder. As in process, a shipped name takes precedence."""
    holds_bundle = os.path.isfile(os.path.join(model, MANIFEST_FILE))
    return os.sep in model or (holds_bundle and model not in shipped_names())
