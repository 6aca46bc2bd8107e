"""Triton model configs for a bundle, built as Triton's own protobuf messages."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import msgspec
from tritonclient.grpc import model_config_pb2 as schema

from iqa_core import ensemble as contract
from iqa_core.bundles.bundle import MANIFEST_FILE, Bundle
from iqa_core.bundles.manifest import (
    CONTEXT_FEATURES,
    PIXELS,
    PREPROCESS_TO_FUSION,
    THUMBNAILS,
    Manifest,
    Stage,
    TensorSpec,
)
from iqa_core.pipeline.gpu.layouts import layout_for
from iqa_triton import shapes
from iqa_triton.settings import AFTER, DONE, ENGINE, FUSION, NOTES, PREPROCESS, Backend, Serving

ModelConfig: TypeAlias = Any
Specs: TypeAlias = Mapping[str, TensorSpec]
WARM_UP_FILE = "image"

_TYPES = {"uint8": schema.TYPE_UINT8, "int32": schema.TYPE_INT32, "float32": schema.TYPE_FP32}
_KINDS = {
    Backend.PYTHON: "KIND_CPU",
    Backend.TENSORRT: "KIND_GPU",
    Backend.ONNXRUNTIME: "KIND_AUTO",
}
_BYTES = TensorSpec("uint8", (-1,))
_IMAGE, _RECORD = {contract.IMAGE: _BYTES}, {contract.RECORD: _BYTES}
_TO_FUSION = {contract.SIZE: TensorSpec("int32", (2,)), NOTES: _BYTES, **PREPROCESS_TO_FUSION}
_BATCH_WAIT_US = 500
_DECODERS_PER_FUSION = 4
_HEURISTIC_SEARCH = "1"


def preprocess_config(manifest: Manifest, serving: Serving, warm_up_bytes: int) -> ModelConfig:
    """Return the first member's config. It warms up on `WARM_UP_FILE`, of `warm_up_bytes`."""
    config = _python_member(manifest, PREPROCESS, serving, _IMAGE, manifest.views | _TO_FUSION)
    _bound_queue(config, serving, serving.decoders)
    sample = config.model_warmup.add(name="small_image", batch_size=1).inputs[contract.IMAGE]
    sample.data_type, sample.input_data_file = schema.TYPE_UINT8, WARM_UP_FILE
    sample.dims.append(warm_up_bytes)
    return config


def python_stage_config(manifest: Manifest, stage: Stage, serving: Serving) -> ModelConfig:
    """Return the config of a stage that runs its graph in the Python backend."""
    layout = layout_for(stage, manifest) if serving.on_gpu else None
    # An image's patches are a batch already.
    is_batched = layout and (PIXELS not in stage.inputs or manifest.grid.layout == "dense")
    batch = serving.batch_size if is_batched else 0
    config = _python_member(manifest, stage.name, serving, stage.inputs, stage.outputs, batch)
    if serving.warm_up or not layout:
        _warm_up_on_zeros(config, manifest, stage, serving)
    for tensor in config.input:
        tensor.allow_ragged_batch = bool(batch)
    if serving.backend == Backend.PYTHON:
        config.instance_group[0].count = serving.instances
        # Before release 26.05, a request hangs if one of two parallel steps meets a full queue.
        # The PyTriton wheel is older, so there each stage waits for the one before it.
        config.output.add(name=DONE, data_type=schema.TYPE_UINT8, dims=[1] if batch else [1, 1])
        if stage != manifest.stages[0]:
            dims = [1] if batch else [1, 1]
            config.input.add(name=AFTER, data_type=schema.TYPE_UINT8, dims=dims, optional=True)
    if _takes_pixels(stage):
        _bound_queue(config, serving, 1 if layout else serving.instances)
    return config


def splitter_config(manifest: Manifest, stage: Stage, serving: Serving, engine: str) -> ModelConfig:
    """Return the config of a stage that passes its pixels to the model `engine` in tiles."""
    config = _python_member(manifest, stage.name, serving, stage.inputs, stage.outputs)
    config.parameters[ENGINE].string_value = engine
    # Each waits for its call, so an engine needs two to stay busy.
    _bound_queue(config, serving, max(2 * serving.instances, serving.decoders))
    return config


def engine_config(manifest: Manifest, stage: Stage, serving: Serving, name: str) -> ModelConfig:
    """Return the config `name`, for a graph in Triton's TensorRT or ONNX Runtime backend."""
    batch = shapes.max_batch(stage, manifest, serving.limits)
    config = schema.ModelConfig(name=name, backend=serving.backend.value, max_batch_size=batch)
    _declare(config, manifest, stage.inputs, stage.outputs)
    config.instance_group.add(count=serving.instances, kind=_KINDS[serving.backend])
    if batch:
        config.dynamic_batching.max_queue_delay_microseconds = _BATCH_WAIT_US
    if THUMBNAILS & stage.inputs.keys():
        config.dynamic_batching.default_queue_policy.max_queue_size = serving.limits.max_queue
    if serving.backend == Backend.ONNXRUNTIME:  # else it times every algorithm for each new shape
        config.parameters["cudnn_conv_algo_search"].string_value = _HEURISTIC_SEARCH
    _warm_up_on_zeros(config, manifest, stage, serving)
    return config


def fusion_config(manifest: Manifest, serving: Serving) -> ModelConfig:
    """Return the last member's config."""
    context = contract.context_spec(manifest)
    inputs = manifest.fusion_inputs | _TO_FUSION | ({CONTEXT_FEATURES: context} if context else {})
    outputs = {n: spec for n, spec in contract.output_specs(manifest).items() if n not in inputs}
    config = _python_member(manifest, FUSION, serving, inputs, outputs | _RECORD)
    config.instance_group[0].count = -(-serving.decoders // _DECODERS_PER_FUSION)
    return config


def ensemble_configs(
    name: str, bundle: Bundle, steps: list[ModelConfig], serving: Serving
) -> list[ModelConfig]:
    """Return the ensemble `name` over the members `steps`, and one that gives JSON."""
    manifest = bundle.manifest
    config = _ensemble(name, manifest, steps, contract.output_specs(manifest))
    # In the bundle's own format, so that every client that can read the bundle can use the model.
    stored = msgspec.json.format((bundle.folder / MANIFEST_FILE).read_text("utf-8-sig"), indent=-1)
    described = {
        "model": manifest.identity,
        "labels": ",".join(manifest.labels),
        "warnings": ",".join(contract.WARNING_CODES),
        "finding_columns": ",".join(contract.FINDING_COLUMNS),
        "cell_size": str(manifest.grid.cell),
        "manifest": stored,
        contract.CONCURRENCY_PARAMETER: str(_concurrency(serving)),
    }
    _set_parameters(config, manifest, serving, described)
    return [config, _ensemble(contract.record_name(name), manifest, steps, _RECORD)]


def _ensemble(
    name: str, manifest: Manifest, steps: list[ModelConfig], outputs: Specs
) -> ModelConfig:
    config = schema.ModelConfig(name=name, platform="ensemble")
    _declare(config, manifest, _IMAGE, outputs)
    input_maps, output_maps = [], []
    for position, member in enumerate(steps):
        ordering = {AFTER: f"{DONE}_{position - 1}", DONE: f"{DONE}_{position}"}
        input_maps.append({t.name: ordering.get(t.name, t.name) for t in member.input})
        output_maps.append({t.name: ordering.get(t.name, t.name) for t in member.output})
    # Triton refuses an ensemble with a tensor that nothing takes.
    used = {tensor for mapping in input_maps for tensor in mapping.values()} | outputs.keys()
    for member, input_map, output_map in zip(steps, input_maps, output_maps, strict=True):
        config.ensemble_scheduling.step.add(
            model_name=member.name,
            model_version=manifest.version,
            input_map=input_map,
            output_map={name: tensor for name, tensor in output_map.items() if tensor in used},
        )
    return config


def _python_member(
    manifest: Manifest, role: str, serving: Serving, inputs: Specs, outputs: Specs, batch: int = 0
) -> ModelConfig:
    name = contract.member_name(manifest, role)
    config = schema.ModelConfig(name=name, backend=Backend.PYTHON.value, max_batch_size=batch)
    _declare(config, manifest, inputs, outputs)
    config.instance_group.add(count=1, kind=_KINDS[Backend.PYTHON])
    compact = msgspec.json.encode(manifest).decode()
    _set_parameters(config, manifest, serving, {"role": role, "manifest": compact})
    return config


def _concurrency(serving: Serving) -> int:
    """Return how many requests in flight keep the members busy, with room for a second client."""
    busy = serving.decoders + 2 * serving.instances + 2 * serving.batch_size
    return max(contract.MIN_CONCURRENCY, min(busy, serving.limits.max_queue // 2))


def _takes_pixels(stage: Stage) -> bool:
    """Return whether a stage takes an image. The others are too quick for a queue to form."""
    return bool(stage.inputs.keys() & {PIXELS, *THUMBNAILS})


def _bound_queue(config: ModelConfig, serving: Serving, instances: int) -> None:
    """Limit a member's queue, which takes a dynamic batcher, and set its instances."""
    config.dynamic_batching.default_queue_policy.max_queue_size = serving.limits.max_queue
    # A bounded batcher can miss that its instance is free again, and sleep for half a second.
    # A second instance wakes it.
    config.instance_group[0].count = max(2, instances)


def _warm_up_on_zeros(
    config: ModelConfig, manifest: Manifest, stage: Stage, serving: Serving
) -> None:
    warm_up = config.model_warmup.add(name="zeros", batch_size=1)
    for name, spec in stage.inputs.items():
        sample = warm_up.inputs[name]
        sample.data_type, sample.zero_data = _TYPES[spec.dtype], True
        smallest = shapes.member_range(name, spec, manifest, serving.limits).min
        sample.dims.extend(smallest[bool(config.max_batch_size) :])


def _declare(config: ModelConfig, manifest: Manifest, inputs: Specs, outputs: Specs) -> None:
    config.version_policy.specific.versions.append(manifest.version)
    first_axis = bool(config.max_batch_size)  # Triton leaves the batch axis out of `dims`
    for field, specs in ((config.input, inputs), (config.output, outputs)):
        for name, spec in specs.items():
            field.add(name=name, data_type=_TYPES[spec.dtype], dims=spec.shape[first_axis:])


def _set_parameters(
    config: ModelConfig, manifest: Manifest, serving: Serving, others: dict[str, str]
) -> None:
    for key, value in (
        others | shapes.limits_for(manifest, serving.limits).to_parameters()
    ).items():
        config.parameters[key].string_value = value
