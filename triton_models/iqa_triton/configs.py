"""Triton model configs for a bundle, built as Triton's own protobuf messages."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import msgspec
from tritonclient.grpc import model_config_pb2 as schema

from iqa_core import ensemble as contract
from iqa_core.base.limits import Limits
from iqa_core.bundles.manifest import PIXELS, THUMBNAIL, Manifest, Stage, TensorSpec
from iqa_triton import shapes
from iqa_triton.settings import AFTER, DONE, FUSION, PREPROCESS, Backend, Serving

ModelConfig: TypeAlias = Any
WARM_UP_FILE = "image"

_TYPES = {"uint8": schema.TYPE_UINT8, "int32": schema.TYPE_INT32, "float32": schema.TYPE_FP32}
_IMAGE = {contract.IMAGE: TensorSpec("uint8", (-1,))}
_BATCH_WAIT_US = 500


def preprocess_config(manifest: Manifest, serving: Serving, warm_up_bytes: int) -> ModelConfig:
    outputs = manifest.views | _passed_to_fusion(manifest)
    config = _member(manifest, PREPROCESS, serving, _IMAGE, outputs, Backend.PYTHON)
    sample = config.model_warmup.add(name="small_image", batch_size=1).inputs[contract.IMAGE]
    sample.data_type, sample.input_data_file = schema.TYPE_UINT8, WARM_UP_FILE
    sample.dims.append(warm_up_bytes)
    return config


def stage_config(manifest: Manifest, stage: Stage, serving: Serving) -> ModelConfig:
    limits = shapes.limits_for(manifest, serving.limits)
    is_python = serving.backend == Backend.PYTHON
    batch = 0 if is_python else shapes.max_batch(stage, manifest, limits)  # no gain on a CPU
    config = _member(
        manifest, stage.name, serving, stage.inputs, stage.outputs, serving.backend, batch
    )
    if batch:
        config.dynamic_batching.max_queue_delay_microseconds = _BATCH_WAIT_US
    if is_python:
        # Before release 26.05, a request hangs if one of two parallel steps meets a full queue.
        # The PyTriton wheel is older, so there each stage waits for the one before it.
        config.output.add(name=DONE, data_type=schema.TYPE_UINT8, dims=[1])
        if stage != manifest.stages[0]:
            config.input.add(name=AFTER, data_type=schema.TYPE_UINT8, dims=[1], optional=True)
    warm_up = config.model_warmup.add(name="zeros", batch_size=1)
    for name, spec in stage.inputs.items():
        sample = warm_up.inputs[name]
        sample.data_type, sample.zero_data = _TYPES[spec.dtype], True
        sample.dims.extend(shapes.shape_range(name, spec, manifest, limits).least[bool(batch) :])
    return config


def fusion_config(manifest: Manifest, serving: Serving) -> ModelConfig:
    passed = _passed_to_fusion(manifest)
    outputs = {n: spec for n, spec in contract.output_specs(manifest).items() if n not in passed}
    return _member(
        manifest, FUSION, serving, manifest.fusion_inputs | passed, outputs, Backend.PYTHON
    )


def ensemble_config(
    name: str, manifest: Manifest, members: list[ModelConfig], serving: Serving
) -> ModelConfig:
    config = schema.ModelConfig(name=name, platform="ensemble")
    _declare(config, manifest, _IMAGE, contract.output_specs(manifest))
    for place, member in enumerate(members):
        turns = {AFTER: f"{DONE}_{place - 1}", DONE: f"{DONE}_{place}"}
        inputs, outputs = (
            {t.name: turns.get(t.name, t.name) for t in side}
            for side in (member.input, member.output)
        )
        if place == len(members) - 2:  # nothing waits for the last stage but fusion
            outputs.pop(DONE, None)
        config.ensemble_scheduling.step.add(
            model_name=member.name,
            model_version=manifest.version,
            input_map=inputs,
            output_map=outputs,
        )
    for_other_clients = {
        "model": manifest.identity,
        "labels": ",".join(manifest.labels),
        "warnings": ",".join(contract.WARNING_CODES),
        "cell_size": str(manifest.grid.cell),
    }
    _set_parameters(config, manifest, serving.limits, for_other_clients)
    return config


def _passed_to_fusion(manifest: Manifest) -> dict[str, TensorSpec]:
    specs = contract.output_specs(manifest)
    return {name: specs[name] for name in (contract.SIZE, contract.WARNINGS)}


def _member(
    manifest: Manifest,
    role: str,
    serving: Serving,
    inputs: Mapping[str, TensorSpec],
    outputs: Mapping[str, TensorSpec],
    backend: Backend,
    batch: int = 0,
) -> ModelConfig:
    name = contract.member_name(manifest, role)
    config = schema.ModelConfig(name=name, backend=backend.value, max_batch_size=batch)
    _declare(config, manifest, inputs, outputs)
    kinds = {
        Backend.PYTHON: "KIND_CPU",
        Backend.TENSORRT: "KIND_GPU",
        Backend.ONNXRUNTIME: "KIND_AUTO",
    }
    count = {PREPROCESS: serving.decoders, FUSION: 1}.get(role, serving.instances)
    # The batcher is what bounds a queue. The other members are too quick for one to form.
    if role == PREPROCESS or inputs.keys() & {PIXELS, THUMBNAIL}:
        config.dynamic_batching.default_queue_policy.max_queue_size = serving.limits.max_queue
        # A bounded batcher can miss that its instance is free again, and sleep for half a second.
        # A second instance wakes it.
        count = max(2, count) if backend == Backend.PYTHON else count
    config.instance_group.add(count=count, kind=kinds[backend])
    if backend == Backend.PYTHON:
        _set_parameters(config, manifest, serving.limits, {"role": role})
    return config


def _declare(
    config: ModelConfig,
    manifest: Manifest,
    inputs: Mapping[str, TensorSpec],
    outputs: Mapping[str, TensorSpec],
) -> None:
    config.version_policy.specific.versions.append(manifest.version)
    first_axis = bool(config.max_batch_size)  # Triton leaves the batch axis out of `dims`
    for field, specs in ((config.input, inputs), (config.output, outputs)):
        for name, spec in specs.items():
            field.add(name=name, data_type=_TYPES[spec.dtype], dims=spec.shape[first_axis:])


def _set_parameters(
    config: ModelConfig, manifest: Manifest, limits: Limits, others: dict[str, str]
) -> None:
    limits = shapes.limits_for(manifest, limits)
    compact = msgspec.json.encode(manifest).decode()
    for key, value in {**others, **limits.to_parameters(), "manifest": compact}.items():
        config.parameters[key].string_value = value
