"""What the ensemble's Python members do: the client's own stages, from tensors to tensors."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iqa_core import ensemble as contract
from iqa_core.base.arrays import Tensors
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MIN_SIDE, Limits
from iqa_core.bundles.manifest import PIXELS, Manifest, parse_manifest
from iqa_core.pipeline.fusion import fuse
from iqa_core.pipeline.preprocess import cut_whole, nothing_to_judge, preprocess
from iqa_core.pipeline.tiling import run_tiled_on_view
from iqa_core.reading import ReadOptions, choose_plane, open_planes
from iqa_triton import shapes
from iqa_triton.settings import DONE, FUSION, GRAPH_FILE, PREPROCESS

Member = Callable[[Tensors, Mapping[str, Any]], Tensors]
"""From a request's inputs and parameters to its outputs. `ValueError` blames the request."""

_NO_SCORE_WARNINGS = [contract.WARNING_CODES.index(code) for code in ("blank", "too_small")]


def make_member(parameters: Mapping[str, str], folder: Path) -> Member:
    manifest = parse_manifest(parameters["manifest"], str(folder))
    limits, role = Limits.from_parameters(parameters), parameters["role"]
    if role == PREPROCESS:
        return lambda inputs, _: _preprocess(inputs, manifest, limits)
    if role == FUSION:
        return lambda inputs, given: _fuse(inputs, manifest, given.get(contract.FUSION_PARAMETER))
    return _load_stage(folder / GRAPH_FILE, role, manifest, limits)


def _preprocess(inputs: Tensors, manifest: Manifest, limits: Limits) -> Tensors:
    try:
        if (size := inputs[contract.IMAGE].size) > limits.max_bytes:
            raise ImageError(f"{size:,} bytes is over the limit of {limits.max_bytes:,}")
        planes = open_planes(
            inputs[contract.IMAGE].tobytes(), ReadOptions(max_pixels=limits.max_pixels)
        )
        plane, warnings = choose_plane(planes, None)
        if not limits.admit(*plane.size):
            raise ImageError(f"a side of {max(plane.size)} is over the limit of {limits.max_side}")
        picture = plane.read()
    except ImageError as error:
        raise ValueError(f"{contract.BAD_IMAGE}{error}") from error
    reasons = nothing_to_judge(picture.pixels)
    # An ensemble cannot skip its graphs, so they get something small, and fusion ignores it.
    pixels = np.zeros((MIN_SIDE, MIN_SIDE, 3), np.uint8) if reasons else picture.pixels
    views = preprocess(pixels, manifest) | {PIXELS: cut_whole(pixels, manifest.grid)}
    raised = warnings | picture.warnings | reasons
    return {name: views[name] for name in manifest.views} | {
        contract.SIZE: np.array(plane.size, np.int32),
        contract.WARNINGS: np.array([code in raised for code in contract.WARNING_CODES], np.uint8),
    }


def _load_stage(path: Path, role: str, manifest: Manifest, limits: Limits) -> Member:
    from iqa_core.pipeline.onnx_graph import OnnxGraph

    stage = next(stage for stage in manifest.stages if stage.name == role)
    # Members already run side by side, as processes; more threads would only fight them.
    graph = OnnxGraph(path, 1)
    allowed = {n: shapes.shape_range(n, spec, manifest, limits) for n, spec in stage.inputs.items()}

    def run(given: Tensors, _: Mapping[str, Any]) -> Tensors:
        inputs = {name: given[name] for name in stage.inputs}
        for name, values in inputs.items():
            bounds = zip(allowed[name].least, values.shape, allowed[name].most, strict=True)
            if not all(least <= size <= most for least, size, most in bounds):
                raise ValueError(f"{name} has shape {values.shape}, outside {allowed[name]}")
        made = (
            run_tiled_on_view(graph, inputs, manifest.grid) if PIXELS in inputs else graph(inputs)
        )
        return made | {DONE: np.ones(1, np.uint8)}

    return run


def _fuse(inputs: Tensors, manifest: Manifest, rule: Any) -> Tensors:
    contract.check_rule(rule)
    if inputs[contract.WARNINGS][_NO_SCORE_WARNINGS].any():
        return contract.to_tensors(None, manifest)
    width, height = inputs[contract.SIZE].tolist()
    return contract.to_tensors(fuse(inputs, height, width, manifest, rule), manifest)
