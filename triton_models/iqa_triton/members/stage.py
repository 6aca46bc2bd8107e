"""A stage of the network: on ONNX Runtime here, or in pieces on an engine."""

import numpy as np

from iqa_core.base.arrays import Graph, Tensors
from iqa_core.bundles.manifest import (
    PIXELS,
)
from iqa_core.pipeline.tiling import run_tiled_on_view
from iqa_triton import shapes
from iqa_triton.members.base import Call, Member, Setup
from iqa_triton.settings import DONE, GRAPH_FILE


def make_member(setup: Setup) -> Member:
    """The member for the stage named `setup.role`."""
    manifest = setup.manifest
    stage = next(stage for stage in manifest.stages if stage.name == setup.role)
    graph = setup.engine or _load(setup)
    grid = shapes.engine_grid(manifest.grid) if setup.engine else manifest.grid
    allowed = {
        name: shapes.member_range(name, spec, manifest, setup.limits)
        for name, spec in stage.inputs.items()
    }

    def run(call: Call) -> Tensors:
        if missing := stage.inputs.keys() - call.inputs.keys():  # optional in format 2's configs
            raise ValueError(f"{min(missing)} is missing; upgrade the client's iqa-toolkit")
        inputs = {name: call.inputs[name] for name in stage.inputs}
        for name, values in inputs.items():
            if not allowed[name].contains(values.shape):
                raise ValueError(f"{name} has shape {values.shape}, outside {allowed[name]}")
        outputs = run_tiled_on_view(graph, inputs, grid) if PIXELS in inputs else graph(inputs)
        return outputs | {DONE: np.ones(1, np.uint8)}

    return run


def _load(setup: Setup) -> Graph:
    from iqa_core.pipeline.onnx_graph import OnnxGraph

    # Members already run side by side, as processes; more threads would only fight them.
    return OnnxGraph(setup.folder / GRAPH_FILE, 1)
