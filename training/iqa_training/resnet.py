"""ResNet-18 and ResNet-50 (He et al. 2016), with the parameter names of timm's ImageNet weights."""

from pathlib import Path
from typing import Literal

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

Depth = Literal[18, 50]
IMAGENET_MEAN, IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_BLOCKS = {18: (2, 2, 2, 2), 50: (3, 4, 6, 3)}


class _Block(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int, bottleneck: bool) -> None:
        super().__init__()
        self.outputs = 4 * width if bottleneck else width
        layers = [(inputs, width, 3, stride), (width, width, 3, 1)]
        if bottleneck:
            layers = [(inputs, width, 1, 1), (width, width, 3, stride), (width, self.outputs, 1, 1)]
        self.depth = len(layers)
        for number, (before, after, size, step) in enumerate(layers, 1):
            self.add_module(
                f"conv{number}", nn.Conv2d(before, after, size, step, size // 2, bias=False)
            )
            self.add_module(f"bn{number}", nn.BatchNorm2d(after))
        self.downsample: nn.Module = nn.Identity()
        if stride > 1 or inputs != self.outputs:
            projection = nn.Conv2d(inputs, self.outputs, 1, stride, bias=False)
            self.downsample = nn.Sequential(projection, nn.BatchNorm2d(self.outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        values = inputs
        for number in range(1, self.depth + 1):
            values = getattr(self, f"bn{number}")(getattr(self, f"conv{number}")(values))
            values = values.relu() if number < self.depth else values
        return torch.relu(values + self.downsample(inputs))


class ResNet(nn.Module):
    """The convolutional part, or just its first `blocks` residual blocks."""

    def __init__(self, depth: Depth, blocks: int | None = None) -> None:
        super().__init__()
        self.depth = depth
        self.conv1, self.bn1 = nn.Conv2d(3, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self.blocks: list[_Block] = []
        for stage, count in enumerate(_BLOCKS[depth]):
            first = len(self.blocks)
            for number in range(count if blocks is None else min(count, blocks - first)):
                inputs = self.blocks[-1].outputs if self.blocks else 64
                stride = 2 if stage and not number else 1
                self.blocks.append(_Block(inputs, 64 << stage, stride, bottleneck=depth == 50))
            self.add_module(f"layer{stage + 1}", nn.ModuleList(self.blocks[first:]))

    def load_imagenet(self, weights: Path | None = None) -> None:
        """From a safetensors file; by default timm's, through the Hugging Face cache."""
        if weights is None:
            from huggingface_hub import hf_hub_download

            weights = Path(hf_hub_download(f"timm/resnet{self.depth}.a1_in1k", "model.safetensors"))
        stored = load_file(weights)
        self.load_state_dict({name: stored[name] for name in self.state_dict()})

    def forward(self, images: Tensor) -> list[Tensor]:
        """Every block's output, for normalised [n, 3, height, width] images."""
        values = nn.functional.max_pool2d(self.bn1(self.conv1(images)).relu(), 3, 2, 1)
        return [values := block(values) for block in self.blocks]
