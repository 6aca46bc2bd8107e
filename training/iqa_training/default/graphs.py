"""The default model's four ONNX graphs."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from iqa_core.base.arrays import Pixels
from iqa_core.bundles.manifest import (
    CELL_MIDDLE,
    CELL_PROBABILITIES,
    CELL_SCORES,
    CELL_VALID,
    CELL_WEIGHTS,
    PIXELS,
    SCALE,
    SCORE_LINE,
    SPREAD,
    THUMBNAIL,
    TONES,
    Grid,
)
from iqa_core.pipeline.preprocess import TONE_LEVELS, cut_whole, thumbnail
from iqa_training.default.context import CONTEXT_FEATURES, THUMBNAIL_SIDE, ContextNetwork
from iqa_training.default.detail import (
    BORDER,
    CELL,
    FEATURES,
    MARGIN_CELLS,
    CellList,
    DetailNetwork,
)
from iqa_training.default.heads import Classifier, Experts, Judged, Views
from iqa_training.default.pooling import cell_statistics
from iqa_training.export import to_onnx
from iqa_training.export.quantise import quantise
from iqa_training.export.storage import store_as_int8

CELLS, CONTEXT = "CELL_FEATURES", "CONTEXT_FEATURES"
GRID = Grid("dense", CELL, BORDER, MARGIN_CELLS, tile_cells=64 * 64)


def detail_graph(network: DetailNetwork, examples: Sequence[Pixels]) -> bytes:
    inputs = [{PIXELS: cut_whole(pixels, GRID)} for pixels in examples]
    varying = {PIXELS: {1: "height", 2: "width"}, CELLS: {0: "cells"}}
    traced = to_onnx(CellList(network), {PIXELS: torch.tensor(inputs[0][PIXELS])}, [CELLS], varying)
    # Pooled features are too fine for 8 bits, and the layers that mix them are cheap.
    return bytes(quantise(traced, inputs, keep_float=["/mix/", "/neighbours/"]).SerializeToString())


def context_graph(network: ContextNetwork, examples: Sequence[Pixels]) -> bytes:
    inputs = [{THUMBNAIL: thumbnail(pixels, THUMBNAIL_SIDE)[None]} for pixels in examples]
    network.prepare_for_int8(torch.cat([torch.tensor(given[THUMBNAIL]) for given in inputs]))
    varying = {THUMBNAIL: {0: "images"}, CONTEXT: {0: "images"}}
    traced = to_onnx(network, {THUMBNAIL: torch.tensor(inputs[0][THUMBNAIL])}, [CONTEXT], varying)
    return bytes(quantise(traced, inputs).SerializeToString())


def head_graph(head: Classifier | Experts) -> bytes:
    outputs = (
        [CELL_SCORES, CELL_WEIGHTS, SCORE_LINE, SPREAD]
        if isinstance(head, Experts)
        else [CELL_PROBABILITIES]
    )
    examples = {
        CELLS: torch.rand(7, FEATURES),
        CELL_VALID: torch.ones(7, 1),
        CELL_MIDDLE: torch.rand(7, 1),
        TONES: torch.rand(1, len(TONE_LEVELS)),
        SCALE: torch.zeros(1, 1),
    }
    if head.reader.context:
        examples[CONTEXT] = torch.rand(1, CONTEXT_FEATURES)
    varying = {
        name: {0: "cells"}
        for name in (CELLS, CELL_VALID, CELL_MIDDLE, *outputs)
        if name not in (SCORE_LINE, SPREAD)
    }
    traced = to_onnx(_OneImage(head), examples, outputs, varying)
    store_as_int8(traced)
    return bytes(traced.SerializeToString())


class _OneImage(nn.Module):
    def __init__(self, head: Classifier | Experts) -> None:
        super().__init__()
        self.head = head

    def forward(
        self,
        cells: Tensor,
        valid: Tensor,
        middle: Tensor,
        tones: Tensor,
        scale: Tensor,
        context: Tensor | None = None,
    ) -> tuple[Tensor, ...]:
        statistics = cell_statistics(cells, middle, valid)
        made = self.head(Views(cells, statistics, tones, scale, context))
        return made[:4] if isinstance(made, Judged) else (made.softmax(-1),)
