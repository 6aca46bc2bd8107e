"""The context network: a thumbnail, as seen by the first blocks of a frozen DINOv2-small.

Oquab et al., "DINOv2: learning robust visual features without supervision", 2023.
"""

from typing import Final

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from iqa_training.export.rounding import rounding_weights
from iqa_training.papers.networks.resnet import IMAGENET_MEAN, IMAGENET_STD

_PUBLISHED, _REVISION = "facebook/dinov2-small", "ed25f3a31f01632728cabb09d1542f84ab7b0056"
_PATCH, _PATCHES = 14, 11
_TOKENS = 1 + _PATCHES**2
_BLOCKS, _HEADS, _DEPTH = 9, 6, 64
_WIDTH = _HEADS * _DEPTH
# The blocks whose outputs are the features, besides the last one's class token.
_CLASS_TOKEN_OF, _MEAN_TOKEN_OF = (5, 7), (3, 6, 7)
_CLIPPED_SHARE = 0.1  # of images, in which a channel's most extreme token is out of its range
_MIN_GELU_RANGE = 1.0  # more leaves less of the range to GELU's negative values
RESAMPLING: Final = "box_bilinear"
THUMBNAIL_SIDE = _PATCH * _PATCHES
CONTEXT_SIZE = _WIDTH * (len(_CLASS_TOKEN_OF) + len(_MEAN_TOKEN_OF) + 1)

Weights = dict[str, Tensor]


class _Block(nn.Module):
    gelu_gain: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.norm1, self.norm2 = nn.LayerNorm(_WIDTH, 1e-6), nn.LayerNorm(_WIDTH, 1e-6)
        self.qkv, self.project = nn.Linear(_WIDTH, 3 * _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.fc1, self.fc2 = nn.Linear(_WIDTH, 4 * _WIDTH), nn.Linear(4 * _WIDTH, _WIDTH)
        self.register_buffer("gelu_gain", torch.ones(4 * _WIDTH))
        self.bound: nn.Module = nn.Identity()

    def forward(self, tokens: Tensor, outputs: int = _TOKENS) -> Tensor:
        """Only the first `outputs` of each image's tokens come out. Rows are images x tokens, since
        ONNX Runtime adds a bias for free only in two dimensions."""
        parts = self.qkv(self.bound(self.norm1(tokens))).reshape(-1, _TOKENS, 3 * _HEADS, _DEPTH)
        queries, keys, values = parts.transpose(1, 2).split(_HEADS, 1)
        if outputs < _TOKENS:
            queries = queries[:, :, :outputs]
            tokens = tokens.reshape(-1, _TOKENS, _WIDTH)[:, :outputs].reshape(-1, _WIDTH)
        attention_output = (queries @ keys.transpose(2, 3)).softmax(-1) @ values
        tokens = tokens + self.project(
            self.bound(attention_output.transpose(1, 2).reshape(-1, _WIDTH))
        )
        hidden = functional.gelu(self.fc1(self.bound(self.norm2(tokens))))
        return torch.add(tokens, self.fc2(self.bound(hidden * self.gelu_gain)))

    def load_published(self, stored: Weights) -> None:
        """Constant factors are folded into the layers beside them."""
        state = {"gelu_gain": self.gelu_gain}
        for kind in ("weight", "bias"):
            query, key, value = (
                stored[f"attention.attention.{name}.{kind}"] for name in ("query", "key", "value")
            )
            state |= {
                f"qkv.{kind}": torch.cat([query / _DEPTH**0.5, key, value]),
                f"fc1.{kind}": stored[f"mlp.fc1.{kind}"],
            }
            for n, layer, published in (
                (1, "project", "attention.output.dense"),
                (2, "fc2", "mlp.fc2"),
            ):
                gain = stored[f"layer_scale{n}.lambda1"]
                state[f"{layer}.{kind}"] = (stored[f"{published}.{kind}"].t() * gain).t()
                state[f"norm{n}.{kind}"] = stored[f"norm{n}.{kind}"]
        self.load_state_dict(state)

    def equalise(self, tokens: Tensor) -> None:
        ranges: dict[nn.Module, tuple[Tensor, Tensor]] = {}

        def record_range(layer: nn.Module, inputs: tuple[Tensor]) -> None:
            low, high = torch.unflatten(inputs[0], 0, (-1, _TOKENS)).aminmax(dim=1)
            ranges[layer] = low.quantile(_CLIPPED_SHARE, 0), high.quantile(1 - _CLIPPED_SHARE, 0)

        layers = (self.qkv, self.project, self.fc1, self.fc2)
        hooks = [layer.register_forward_pre_hook(record_range) for layer in layers]
        self(tokens)
        for hook in hooks:
            hook.remove()
        values = slice(2 * _WIDTH, None)  # attention averages them, so it passes a shift on
        for layer, weight, bias in (
            (self.qkv, self.norm1.weight, self.norm1.bias),
            (self.project, self.qkv.weight[values].T, self.qkv.bias[values]),
            (self.fc1, self.norm2.weight, self.norm2.bias),
        ):
            low, high = ranges[layer]
            centre, extent = (low + high) / 2, _floored(high - low) / 2
            layer.bias.add_(layer.weight @ centre)
            layer.weight *= extent
            weight /= extent
            bias.copy_((bias - centre) / extent)
        extent = _floored(ranges[self.fc2][1]).clamp_min(_MIN_GELU_RANGE)
        self.fc2.weight *= extent
        self.gelu_gain /= extent
        self.bound = nn.Hardtanh()


class ContextNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(3 * _PATCH**2, _WIDTH)
        self.first_token = nn.Parameter(torch.zeros(1, 1, _WIDTH))
        self.positions = nn.Parameter(torch.zeros(_PATCHES**2, _WIDTH))
        self.blocks = nn.ModuleList(_Block() for _ in range(_BLOCKS))

    def forward(self, thumbnails: Tensor) -> Tensor:
        """UINT8 [n, side, side, 3] to [n, CONTEXT_SIZE]."""
        tokens, features = self._tokens(thumbnails), []
        for number, block in enumerate(self.blocks[:-1]):
            tokens = block(tokens)
            by_image = tokens.reshape(-1, _TOKENS, _WIDTH)
            features += [by_image[:, 0]] if number in _CLASS_TOKEN_OF else []
            features += [by_image[:, 1:].mean(1)] if number in _MEAN_TOKEN_OF else []
        return torch.cat([*features, self.blocks[-1](tokens, outputs=1)], 1)

    @torch.no_grad()
    def load_published(self) -> None:
        """Meta's weights, through the Hugging Face cache."""
        from huggingface_hub import hf_hub_download

        stored = load_file(hf_hub_download(_PUBLISHED, "model.safetensors", revision=_REVISION))
        for number, block in enumerate(self.blocks):
            assert isinstance(block, _Block)
            block.load_published(_with_prefix(f"encoder.layer.{number}.", stored))
        stored = _with_prefix("embeddings.", stored)
        mean, deviation = (255 * torch.tensor(v) for v in (IMAGENET_MEAN, IMAGENET_STD))
        weight = stored["patch_embeddings.projection.weight"].permute(0, 2, 3, 1) / deviation
        self.embed.weight.copy_(weight.flatten(1))
        self.embed.bias.copy_(
            stored["patch_embeddings.projection.bias"] - (weight * mean).sum((1, 2, 3))
        )
        positions = stored["position_embeddings"][0]
        self.first_token.copy_(stored["cls_token"] + positions[0])
        grid = positions[1:].T.reshape(1, _WIDTH, 37, 37)
        self.positions.copy_(functional.interpolate(grid, _PATCHES, mode="bicubic")[0].flatten(1).T)

    @torch.no_grad()
    def prepare_for_int8(self, thumbnails: Tensor) -> None:
        """Clip all the channels that enter a layer to one range, and round the weights.

        A few channels are many times larger than the rest, and would use up the 8 bits
        (SmoothQuant, Xiao et al. 2023). So would rare peaks. Every back end clips alike, but each
        rounds in its own way, so finer steps are worth some clipping.
        """
        with rounding_weights(self.embed):
            tokens = self._tokens(thumbnails)
        for block in self.blocks:
            assert isinstance(block, _Block)
            block.equalise(tokens)
            with rounding_weights(block):
                tokens = block(tokens)

    def _tokens(self, thumbnails: Tensor) -> Tensor:
        rows = thumbnails.reshape(-1, _PATCH, _PATCHES, 3 * _PATCH)
        patches = rows.transpose(1, 2).reshape(-1, 3 * _PATCH**2)
        tokens = self.embed(patches.float()).reshape(-1, _PATCHES**2, _WIDTH) + self.positions
        return torch.cat([0 * tokens[:, :1] + self.first_token, tokens], 1).reshape(-1, _WIDTH)


def _with_prefix(prefix: str, stored: Weights) -> Weights:
    return {name.removeprefix(prefix): v for name, v in stored.items() if name.startswith(prefix)}


def _floored(extent: Tensor) -> Tensor:
    """Raise small ranges: a channel that the examples hardly use may be large in other images."""
    return extent.clamp_min(0.7 * extent.median())
