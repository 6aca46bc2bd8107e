"""The model's ONNX graphs, and reading the experts back from theirs."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime

import onnx
import torch
from msgspec.structs import replace
from torch import Tensor, nn

from iqa_core.base.arrays import Pixels
from iqa_core.bundles import manifest as names
from iqa_core.bundles.manifest import BACKBONE_FEATURES, CONTEXT_FEATURES, PIXELS, THUMBNAIL
from iqa_core.pipeline.preprocess import COLOR_FEATURES, TONE_LEVELS, cut_whole
from iqa_core.pipeline.thumbnails import thumbnail
from iqa_training.damage import LABELS
from iqa_training.default.model.context import (
    CONTEXT_SIZE,
    RESAMPLING,
    THUMBNAIL_SIDE,
    ContextNetwork,
)
from iqa_training.default.model.detail import CELL_FEATURES, FEATURES, GRID, CellList, DetailNetwork
from iqa_training.default.model.heads import Classifier, Experts, Inputs
from iqa_training.default.model.kernel_ridge import BackboneRidge, KernelRidge
from iqa_training.default.model.pooling import cell_statistics
from iqa_training.default.recipe import load_recipe
from iqa_training.export import to_onnx
from iqa_training.export.quantise import quantise
from iqa_training.export.storage import store_as_int8, stored_weights

# Each input's size, for a cell or for the image.
_OF_CELLS = {CELL_FEATURES: FEATURES, names.CELL_VALID: 1, names.CELL_MIDDLE: 1}
_OF_IMAGE = {names.TONES: len(TONE_LEVELS), names.SCALE: 1, names.COLORS: COLOR_FEATURES}
# The second kernel ridge head gives only a rating, so a graph lacks these.
_UNUSED = {f"backbone_ridge.ridge.{name}" for name in ("share", "gate_offset", "error_ratios")}


def detail_graph(network: DetailNetwork, examples: Sequence[Pixels]) -> bytes:
    inputs = [{PIXELS: cut_whole(pixels, GRID)} for pixels in examples]
    varying = {PIXELS: {1: "height", 2: "width"}, CELL_FEATURES: {0: "cells"}}
    example = {PIXELS: torch.tensor(inputs[0][PIXELS])}
    traced = to_onnx(CellList(network), example, [CELL_FEATURES], varying)
    # Pooled features are too fine for 8 bits, and the layers that mix them are cheap.
    return bytes(quantise(traced, inputs, keep_float=["/mix/", "/neighbours/"]).SerializeToString())


def context_graph(network: ContextNetwork, examples: Sequence[Pixels]) -> bytes:
    inputs = [
        {THUMBNAIL: thumbnail(pixels, THUMBNAIL_SIDE, RESAMPLING)[None]} for pixels in examples
    ]
    thumbnails = torch.cat([torch.tensor(example[THUMBNAIL]) for example in inputs])
    network.prepare_for_int8(thumbnails)
    varying = {THUMBNAIL: {0: "images"}, CONTEXT_FEATURES: {0: "images"}}
    traced = to_onnx(network, {THUMBNAIL: thumbnails[:1]}, [CONTEXT_FEATURES], varying)
    return bytes(quantise(traced, inputs).SerializeToString())


def head_graph(head: Classifier | Experts) -> bytes:
    of_cells, of_image, outputs = dict(_OF_CELLS), dict(_OF_IMAGE), [names.CELL_PROBABILITIES]
    if isinstance(head, Experts):
        of_cells[names.CELL_PROBABILITIES] = len(LABELS)
        outputs = [names.CELL_SCORES, names.CELL_WEIGHTS, names.SPREAD]
        if head.backbone_ridge is not None:
            of_image[BACKBONE_FEATURES] = len(head.backbone_ridge.mean)
    if head.encoder.features.with_context:
        of_image[CONTEXT_FEATURES] = CONTEXT_SIZE
    examples = {name: torch.rand(7, size) for name, size in of_cells.items()}
    examples |= {name: torch.rand(1, size) for name, size in of_image.items()}
    varying = {name: {0: "cells"} for name in (*of_cells, *outputs[:2])}
    traced = to_onnx(_OneImage(head, list(examples)), examples, outputs, varying)
    store_as_int8(traced)
    return bytes(traced.SerializeToString())


def head_inputs(tensors: Mapping[str, Tensor]) -> Inputs:
    """Gather what a head reads from one image's views and trunk outputs."""
    cells, valid, middle = (tensors[name] for name in _OF_CELLS)
    tones, scale, colors = (tensors[name] for name in _OF_IMAGE)
    statistics = cell_statistics(cells, middle, valid)
    optional = tensors.get(CONTEXT_FEATURES), tensors.get(BACKBONE_FEATURES)
    return Inputs(cells, middle, valid / valid.sum(), statistics, tones, scale, colors, *optional)


def load_experts(graph: bytes) -> Experts:
    """Rebuild the experts from their graph, which keeps PyTorch's names for the weights.

    Raises:
        KeyError: It is not a graph that `head_graph` made, or it is fine-tuned already.
    """
    model = stored_weights(onnx.load_from_string(graph))
    stored = {name.removeprefix("head."): weight for name, weight in model.items()}
    if "adapter.weight" in stored:
        raise KeyError("it is fine-tuned already")
    context = stored.get("encoder.scene.1.1.weight", ())
    sizes = {
        "width": len(stored["encoder.detail.1.weight"]),
        "context_width": len(context),
        "cell_width": len(stored["encoder.cell.weight"]),
    }
    experts = Experts(replace(load_recipe().experts, **sizes), with_context=len(context) > 0)

    def ridge(name: str) -> KernelRidge:
        directions, features = stored[f"{name}.directions.weight"].shape
        return KernelRidge(features, directions, len(stored[f"{name}.landmarks.weight"]))

    experts.kernel_ridge = ridge("kernel_ridge")
    if (mean := stored.get("backbone_ridge.mean")) is not None:
        experts.backbone_ridge = BackboneRidge(ridge("backbone_ridge.ridge"), len(mean))
    state = experts.state_dict()
    experts.load_state_dict(state | {key: stored[key] for key in state.keys() - _UNUSED})
    return experts.eval()


def unique_version(graphs: Iterable[bytes]) -> int:
    """Make a version from the time, as yymmddHHMM, so that a server takes the newer of two, and
    four digits of the graphs' checksum, so that runs which end together differ too."""
    checksum = int(hashlib.sha256(b"".join(graphs)).hexdigest(), 16)
    return int(f"{datetime.now(UTC):%y%m%d%H%M}{checksum % 10_000:04}")


class _OneImage(nn.Module):
    def __init__(self, head: Classifier | Experts, input_names: list[str]) -> None:
        super().__init__()
        self.head, self.input_names = head, input_names

    def forward(self, *values: Tensor) -> tuple[Tensor, ...]:
        tensors = dict(zip(self.input_names, values, strict=True))
        if isinstance(self.head, Classifier):
            return (self.head(head_inputs(tensors)).softmax(-1),)
        return tuple(self.head(head_inputs(tensors), tensors[names.CELL_PROBABILITIES])[:3])
