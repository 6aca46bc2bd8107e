"""From a trained network to a bundle."""

import copy
import hashlib
from pathlib import Path

import torch
from torch import Tensor, nn

from iqa_core.bundles.bundle import Bundle
from iqa_core.bundles.manifest import PIXELS
from iqa_training.export import to_onnx, write_bundle
from iqa_training.export.storage import store_as_int8
from iqa_training.papers.network import PatchNetwork


class _Graph(nn.Module):
    """One stage. Where the stride exceeds the patch size, it takes the middle of each cell."""

    def __init__(self, network: PatchNetwork, stage: str) -> None:
        super().__init__()
        self.network, self.stage = network, stage

    def forward(self, pixels: Tensor) -> Tensor | tuple[Tensor, ...]:
        function, _ = self.network.stages()[self.stage]
        if (margin := (self.network.grid.cell - self.network.side) // 2) > 0:
            pixels = pixels.float()[:, margin:-margin, margin:-margin]
        return function(pixels)


def write(
    network: PatchNetwork, folder: Path, name: str, description: str, examples: Tensor | None
) -> Bundle:
    """Export a network.

    Args:
        network: Trained; it is left as it is.
        folder: The bundle's.
        name: The bundle's name is this and a hash of its graphs.
        description: For its manifest.
        examples: Training patches, uint8 [n, side, side, 3], with which weights are stored small.
            With None they are stored exactly.

    Raises:
        FileExistsError: The folder holds something other than a bundle.
    """
    network = copy.deepcopy(network).cpu().eval()
    if examples is not None:
        with torch.no_grad():
            network.compact(examples.cpu())
    side = network.grid.cell + 2 * network.grid.border
    inputs = {PIXELS: torch.zeros(2, side, side, 3, dtype=torch.uint8)}
    graphs = {}
    for stage, (_, outputs) in network.stages().items():
        dynamic_axes = {tensor: {0: "cells"} for tensor in (PIXELS, *outputs)}
        model = to_onnx(_Graph(network, stage), inputs, outputs, dynamic_axes)
        if examples is not None:
            store_as_int8(model)
        graphs[stage] = model.SerializeToString()
    # Results and servers know a model by its name, so other weights must not share it.
    digest = hashlib.sha256(b"".join(graphs.values())).hexdigest()[:8]
    return write_bundle(
        folder,
        graphs,
        name=f"{name}-{digest}",
        version=1,
        description=description,
        grid=network.grid,
        labels=network.labels,
        fusion=network.fusion,
    )
