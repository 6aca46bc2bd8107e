"""The graph of `backbone.py` in PyTorch, where training can use bfloat16 or a GPU."""

from pathlib import Path

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional

from iqa_training.large.backbone import BLOCKS, EPSILON, NUM_HEADS, PATCH, WIDTH


class VisionTower:
    def __init__(self, safetensors: Path, device: torch.device) -> None:
        with safe_open(safetensors, "pt", str(device)) as file:
            names = filter(lambda name: name.startswith("vision_model."), file.keys())
            self._weights = {name: file.get_tensor(name) for name in names}

    @torch.no_grad()
    def __call__(self, thumbnails: Tensor) -> Tensor:
        """From [images, side, side, 3] in 8 bits, to [images, blocks x width]."""
        pixels = thumbnails.permute(0, 3, 1, 2) / 127.5 - 1
        x = functional.conv2d(pixels, *self._layer("embeddings.patch_embedding"), PATCH)
        x = x.flatten(2).mT + self._weights["vision_model.embeddings.position_embedding.weight"]
        means = []
        for block in (f"encoder.layers.{number}" for number in range(BLOCKS)):
            x = x + self._attention(self._norm(x, f"{block}.layer_norm1"), f"{block}.self_attn")
            hidden = self._linear(self._norm(x, f"{block}.layer_norm2"), f"{block}.mlp.fc1")
            x = x + self._linear(functional.gelu(hidden, approximate="tanh"), f"{block}.mlp.fc2")
            means.append(functional.layer_norm(x, [WIDTH], eps=EPSILON).mean(1))
        return torch.cat(means, 1)

    def _attention(self, x: Tensor, name: str) -> Tensor:
        heads = (*x.shape[:2], NUM_HEADS, -1)
        query, key, value = (
            self._linear(x, f"{name}.{part}_proj").view(heads).transpose(1, 2) for part in "qkv"
        )
        # PyTorch's fused attention takes several times as long in bfloat16 on a CPU.
        output = (query * query.shape[-1] ** -0.5 @ key.mT).softmax(-1) @ value
        return self._linear(output.transpose(1, 2).flatten(2), f"{name}.out_proj")

    def _linear(self, x: Tensor, name: str) -> Tensor:
        return functional.linear(x, *self._layer(name))

    def _norm(self, x: Tensor, name: str) -> Tensor:
        return functional.layer_norm(x, [WIDTH], *self._layer(name), EPSILON)

    def _layer(self, name: str) -> tuple[Tensor, Tensor]:
        return self._weights[f"vision_model.{name}.weight"], self._weights[
            f"vision_model.{name}.bias"
        ]
