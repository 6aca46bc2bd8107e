"""The feature maps of a bundle's convolutions (Golestaneh and Kitani, figure 3)."""

import math

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view

from iqa_core.base.arrays import Array, Pixels
from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_training.evaluation.kernels import first_convolutions, part_of

_MAX_SIDE = 512
_DEEP_REDUCTION = 8  # that of VGG's conv4_3


def centre(pixels: Pixels) -> Pixels:
    """At most 512 x 512 pixels, starting on JPEG's grid."""
    top, left = (max(0, size - _MAX_SIDE) // 16 * 8 for size in pixels.shape[:2])
    return pixels[top : top + _MAX_SIDE, left : left + _MAX_SIDE]


def responses(bundle: Bundle, pixels: Pixels) -> dict[str, Array]:
    """The maps of each first convolution and, in a deep network, of the last at 1/8 of the size.

    Args:
        bundle: A model that scores patches.
        pixels: uint8 RGB, [height, width, 3].

    Returns:
        Title -> [channels, rows, columns]: the patches' maps side by side, spanning the image.

    Raises:
        ValueError: The model does not score patches, or has no convolution.
    """
    manifest, found = bundle.manifest, {}
    if manifest.grid.layout != "patches":
        raise ValueError(f"{manifest.identity} does not score patches; name a paper's model")
    side = manifest.grid.cell + 2 * manifest.grid.border
    for stage in manifest.stages:
        if list(stage.inputs) != [PIXELS]:
            continue
        model = onnx.load_from_string(bundle.graph(stage))
        for title, (graph, size) in _layers(model, stage.name, side).items():
            found[title] = _stitched_maps(graph, pixels, side, size)
    if not found:
        raise ValueError(f"{manifest.identity} has no convolution that sees the image")
    return found


def _layers(model: onnx.ModelProto, stage: str, side: int) -> dict[str, tuple[OnnxGraph, int]]:
    """Title -> a graph that ends in the layer, and the side of its maps."""

    def graph(names: list[str]) -> OnnxGraph:
        return OnnxGraph(part_of(model, names).SerializeToString(), threads=1)

    names = [node.output[0] for node in model.graph.node if node.op_type == "Conv"]
    if not names:
        return {}
    outputs = graph(names)({PIXELS: np.zeros((1, side, side, 3), np.uint8)})
    first = [node.output[0] for node, _ in first_convolutions(model)]
    titles = {name: f"{stage} {n}" if len(first) > 1 else stage for n, name in enumerate(first, 1)}
    deep = [name for name in names if outputs[name].shape[-1] * _DEEP_REDUCTION == side]
    titles |= dict.fromkeys(deep[-1:], f"{stage}, deep")
    return {title: (graph([name]), outputs[name].shape[-1]) for name, title in titles.items()}


def _stitched_maps(graph: OnnxGraph, pixels: Pixels, side: int, size: int) -> Array:
    # Maps that only lack a border join up if their patches overlap by it; reduced ones just abut.
    step = size if side % size else side
    rows, columns = (math.ceil(length / step) for length in pixels.shape[:2])
    border = (side - step) // 2
    margins = [(border, border + step) for _ in range(2)]
    padded = np.pad(pixels, [*margins, (0, 0)], "symmetric")
    windows = sliding_window_view(padded, (side, side, 3))[::step, ::step, 0][:rows, :columns]
    bands = []
    for patches in windows:
        (maps,) = graph({PIXELS: np.ascontiguousarray(patches)}).values()
        bands.append(np.concatenate(maps[:: len(maps) // columns], 2))  # of a pyramid, the finest
    height, width = (math.ceil(length * size / step) for length in pixels.shape[:2])
    return np.concatenate(bands, 1)[:, :height, :width]
