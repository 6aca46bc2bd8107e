"""A stage of the network: on ONNX Runtime here, or in pieces on an engine."""

import numpy as np

from iqa_core.base.arrays import Graph, Tensors
from iqa_core.bundles.manifest import (
    CELL_MIDDLE,
    CELL_SCORES,
    CELL_VALID,
    PIXELS,
    SCORE_LINE,
    THUMBNAIL,
    TONES,
    Stage,
)
from iqa_core.pipeline.preprocess import tones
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
        inputs = _with_later_views(call.inputs, stage)
        for name, values in inputs.items():
            bounds = zip(allowed[name].least, values.shape, allowed[name].most, strict=True)
            if not all(least <= size <= most for least, size, most in bounds):
                raise ValueError(f"{name} has shape {values.shape}, outside {allowed[name]}")
        made = run_tiled_on_view(graph, inputs, grid) if PIXELS in inputs else graph(inputs)
        if SCORE_LINE in made and CELL_VALID not in call.inputs:
            made = _with_line_applied(made)
        return made | {DONE: np.ones(1, np.uint8)}

    return run


def _with_later_views(given: Tensors, stage: Stage) -> Tensors:
    """The stage's inputs. A caller that knows only format 1 leaves the later views to us."""
    inputs = {name: given[name] for name in stage.inputs if name in given}
    missing = stage.inputs.keys() - inputs.keys()
    if TONES in missing:
        if THUMBNAIL not in given:
            raise ValueError(f"{TONES} or {THUMBNAIL} is needed")
        inputs[TONES] = tones(given[THUMBNAIL][0])[None]
    for name in missing & {CELL_VALID, CELL_MIDDLE}:  # so every cell counts alike
        inputs[name] = np.ones((max(map(len, inputs.values())), 1), np.float32)
    return inputs


def _with_line_applied(made: Tensors) -> Tensors:
    """A caller that knows only format 1 takes the cells' mean for the score, so it has to be."""
    gain, offset = made[SCORE_LINE].ravel()
    unchanged = np.array([[1, 0]], np.float32)
    return made | {CELL_SCORES: gain * made[CELL_SCORES] + offset, SCORE_LINE: unchanged}


def _load(setup: Setup) -> Graph:
    from iqa_core.pipeline.onnx_graph import OnnxGraph

    # Members already run side by side, as processes; more threads would only fight them.
    return OnnxGraph(setup.folder / GRAPH_FILE, 1)
