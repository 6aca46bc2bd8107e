"""A stage of the network: on ONNX Runtime here, or in pieces on an engine."""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from iqa_core.base.arrays import Graph, Tensors
from iqa_core.base.devices import Device
from iqa_core.bundles.manifest import PIXELS, Stage
from iqa_core.ensemble import member_name
from iqa_core.pipeline.gpu.batching import BatchedGraph
from iqa_core.pipeline.gpu.layouts import layout_for
from iqa_core.pipeline.tiling import run_tiled_on_view
from iqa_triton import shapes
from iqa_triton.members.base import Call, Member, Pending, Setup
from iqa_triton.settings import DEVICE_VARIABLE, DONE, GRAPH_FILE

_Runner = Callable[[Sequence[Tensors]], list[Pending]]


def make_member(setup: Setup) -> Member:
    """Return the member for the stage named `setup.role`."""
    manifest = setup.manifest
    stage = next(stage for stage in manifest.stages if stage.name == setup.role)
    # Loaded by the first request, so that a model that nobody calls takes no room on the GPU.
    runner = functools.cache(functools.partial(_load, setup, stage))
    allowed = {
        name: shapes.member_range(name, spec, manifest, setup.limits)
        for name, spec in stage.inputs.items()
    }

    def find_error(call: Call) -> str | None:
        for name, shape_range in allowed.items():
            if name not in call.inputs:  # optional in format 2's configs
                return f"{name} is missing; upgrade the client's iqa-toolkit"
            if not shape_range.contains(call.inputs[name].shape):
                return f"{name} has shape {call.inputs[name].shape}, outside {shape_range}"
        return None

    def finish(pending: Pending) -> Tensors:
        return pending() | {DONE: np.ones(np.abs(setup.outputs.get(DONE, [1])), np.uint8)}

    def start(calls: Sequence[Call]) -> list[Pending]:
        errors = [find_error(call) for call in calls]
        valid = [call.inputs for call, error in zip(calls, errors, strict=True) if not error]
        pending = iter(runner()([{name: inputs[name] for name in allowed} for inputs in valid]))
        return [
            functools.partial(_refuse, error) if error else functools.partial(finish, next(pending))
            for error in errors
        ]

    return start


def _refuse(error: str) -> Tensors:
    raise ValueError(error)


def _load(setup: Setup, stage: Stage) -> _Runner:
    if not setup.engine and (on_gpu := _load_on_gpu(setup, stage)):
        return on_gpu.submit
    graph = setup.engine or _load_on_cpu(setup, stage)
    if PIXELS in stage.inputs:
        grid = shapes.engine_grid(setup.manifest.grid) if setup.engine else setup.manifest.grid
        graph = functools.partial(run_tiled_on_view, graph, grid=grid)
    return lambda batch: [functools.partial(graph, inputs) for inputs in batch]


def _load_on_gpu(setup: Setup, stage: Stage) -> BatchedGraph | None:
    """Return the stage's graph on the GPU, if it belongs there and passes its check."""
    manifest, device = setup.manifest, Device(os.environ.get(DEVICE_VARIABLE, Device.CPU))
    if device == Device.CPU or not layout_for(stage, manifest):
        return None
    from iqa_core.pipeline.gpu.selection import select_device

    placement = select_device(
        device,
        manifest,
        {stage.name: _graph_file(setup, stage)},
        lambda: {other.name: _load_on_cpu(setup, other) for other in manifest.stages},
    )
    return placement.gpu_graphs.get(stage.name)


def _load_on_cpu(setup: Setup, stage: Stage) -> Graph:
    from iqa_core.pipeline.onnx_graph import OnnxGraph

    # Members already run side by side, as processes; more threads would only fight them.
    return OnnxGraph(_graph_file(setup, stage), 1)


def _graph_file(setup: Setup, stage: Stage) -> Path:
    """Return the graph of this member or of a sibling, in `<repository>/<member>/<version>`."""
    member = setup.folder.parent.with_name(member_name(setup.manifest, stage.name))
    return member / setup.folder.name / GRAPH_FILE
