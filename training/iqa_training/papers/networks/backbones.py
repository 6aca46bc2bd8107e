"""QualNet's backbones, with instance normalisation after every convolution.

Each takes normalised RGB and returns two maps of features, at 1/16 and 1/32 of its size.
"""

from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from iqa_core.base.errors import one_line
from iqa_training.papers.networks.layers import global_mean
from iqa_training.papers.networks.resnet import ResNet

_EPSILON = 1e-3  # the usual 1e-5 is lost in float16
_BATCH_EPSILON = 1e-5
_GATE_SPEED = 5  # lets a gate cross its range within a short run
_VGG_WIDTHS = (64, 128, 256, 512, 512)
_VGG_DEPTHS = {"vgg16": (2, 2, 3, 3, 3), "vgg19": (2, 2, 4, 4, 4)}


class InstanceNorm(nn.Module):
    """With nothing to learn (section 3.2)."""

    def forward(self, maps: Tensor) -> Tensor:
        return _instance_norm(maps)


class GatedInstanceNorm(nn.Module):
    """Each channel learns its share of instance normalisation; the rest is ImageNet's frozen batch
    normalisation. Shares start at 0, as a sudden change undoes what ResNet-18 has learnt.
    """

    weight: Tensor
    bias: Tensor
    running_mean: Tensor
    running_var: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gate = nn.Parameter(torch.zeros(channels))
        for name, value in (("weight", 1.0), ("bias", 0), ("running_mean", 0), ("running_var", 1)):
            self.register_buffer(name, torch.full((channels,), float(value)))

    def forward(self, maps: Tensor) -> Tensor:
        instance_gain = _GATE_SPEED * self.gate * self.weight
        batch_gain = (self.weight - instance_gain) / (self.running_var + _BATCH_EPSILON).sqrt()
        shift = self.bias - self.running_mean * batch_gain
        if not self.training:
            return _instance_norm(maps, instance_gain, shift) + maps * batch_gain[:, None, None]
        # The same values; PyTorch's own version would copy channels-last maps twice.
        mean = global_mean(maps)
        centred = maps - mean[..., None, None]
        variance = global_mean(centred * centred).float()
        gain = batch_gain + instance_gain * (variance + _EPSILON).rsqrt()
        gain, shift = (v.to(maps.dtype)[..., None, None] for v in (gain, shift + mean * batch_gain))
        return centred * gain + shift


class ResNet18(nn.Module):
    """Instance normalisation takes each batch normalisation's place, by degrees or at once."""

    widths = (256, 512)

    def __init__(self, gated: bool) -> None:
        super().__init__()
        self.resnet = ResNet()
        for name, module in list(self.resnet.named_modules()):
            if isinstance(module, nn.BatchNorm2d):
                norm = GatedInstanceNorm(module.num_features) if gated else InstanceNorm()
                self.resnet.set_submodule(name, norm)

    def load_imagenet(self, weights: Path | None) -> None:
        """Load a file of ImageNet weights. Raises `ValueError` if it is not this network's."""
        if weights is None:
            original = ResNet()
            original.load_imagenet()
            self.resnet.load_state_dict(original.state_dict(), strict=False)
        else:
            _load(self.resnet, weights, "ResNet-18")

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        blocks = self.resnet(images)
        return blocks[5], blocks[7]


class Vgg(nn.Module):
    """VGG16 or VGG19. Layers are numbered as in torchvision's and timm's weights."""

    widths = (512, 512)

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.features, inputs = name, nn.Sequential(), 3
        for width, depth in zip(_VGG_WIDTHS, _VGG_DEPTHS[name], strict=True):
            for _ in range(depth):
                self.features.append(nn.Conv2d(inputs, width, 3, padding=1))
                self.features.append(nn.Sequential(InstanceNorm(), nn.ReLU()))
                inputs = width
            self.features.append(nn.MaxPool2d(2))

    def load_imagenet(self, weights: Path | None) -> None:
        """Load a file of ImageNet weights. Raises `ValueError` if it is not this network's."""
        if weights is None:
            raise ValueError(f"{self.name} needs its ImageNet weights: --set weights=FILE")
        _load(self, weights, self.name.upper())

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        last_stage = 2 * _VGG_DEPTHS[self.name][-1] + 1
        pooled_conv4 = self.features[:-last_stage](images)
        return pooled_conv4, self.features[-last_stage:](pooled_conv4)


def _instance_norm(maps: Tensor, gain: Tensor | None = None, shift: Tensor | None = None) -> Tensor:
    """`torch.nn.functional`'s refuses the 1 x 1 maps that a patch of 32 pixels ends in."""
    return torch.instance_norm(maps, gain, shift, None, None, True, 0, _EPSILON, True)


def _load(network: nn.Module, path: Path, kind: str) -> None:
    """From safetensors, or from a PyTorch file that holds tensors and no code."""
    try:
        is_safetensors = path.suffix == ".safetensors"
        stored = load_file(path) if is_safetensors else torch.load(path, "cpu", weights_only=True)
        absent = network.load_state_dict(stored, strict=False).missing_keys
        if missing := [name for name in absent if not name.endswith(".gate")]:
            raise ValueError(f"it lacks {missing[0]}")
    except OSError:
        raise
    except Exception as error:  # each format has exceptions of its own
        cause = one_line(error).partition(". ")[0]
        raise ValueError(f"{path}: not a plain file of {kind} weights ({cause})") from error
