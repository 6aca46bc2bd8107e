"""Layers that the four shallow networks share."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class GreyConvolution(nn.Conv2d):
    """A convolution of one channel, [n, 1, side, side], with no padding.

    PyTorch's gradient for it is slow on a CPU, so training takes quicker ways to the same values.
    """

    def __init__(self, kernels: int, size: int) -> None:
        super().__init__(1, kernels, size)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, images: Tensor) -> Tensor:
        if not self.training:
            return super().forward(images)
        assert self.bias is not None
        windows = self._windows(images).permute(0, 3, 4, 1, 2).flatten(1, 2)
        windows = torch.cat([windows, torch.ones_like(windows[:, :1])], 1)
        kernels = torch.cat([self.weight.flatten(1), self.bias[:, None]], 1)
        maps = windows.flatten(2).mT @ kernels.T.expand(len(images), -1, -1)
        return torch.unflatten(maps, 1, windows.shape[2:]).permute(0, 3, 1, 2)

    def max_and_min(self, images: Tensor) -> Tensor:
        """[n, 2 x kernels]: each kernel's largest response, then each one's smallest."""
        if not self.training:
            maps = self(images)
            return torch.cat([maps.amax((2, 3)), maps.amin((2, 3))], 1)
        # Only the two extreme windows of a kernel have a gradient, so only they are kept.
        assert self.bias is not None
        maps = super().forward(images).detach()
        side = maps.shape[-1]
        peaks = torch.stack([_argmax(maps), _argmax(-maps)], 1)
        image = torch.arange(len(images), device=images.device)[:, None, None]
        windows = self._windows(images)[image, peaks // side, peaks % side]
        return ((windows * self.weight[:, 0]).sum((3, 4)) + self.bias).flatten(1)

    def _windows(self, images: Tensor) -> Tensor:
        size = self.kernel_size[0]
        return images[:, 0].unfold(1, size, 1).unfold(2, size, 1)


def global_max(maps: Tensor) -> Tensor:
    """[n, channels, side, side] to [n, channels]."""
    if not maps.requires_grad:
        return functional.max_pool2d(maps, int(maps.shape[-1])).flatten(1)
    return _by_position(maps).gather(1, _argmax(maps.detach())[:, None])[:, 0]


def global_mean(maps: Tensor) -> Tensor:
    """[n, channels, side, side] to [n, channels]."""
    if not maps.requires_grad:
        return functional.adaptive_avg_pool2d(maps, 1).flatten(1)
    return _by_position(maps).mean(1)


def _by_position(maps: Tensor) -> Tensor:
    """Through this view gradients stay channels-last; through a pooling layer they would not."""
    return maps.permute(0, 2, 3, 1).flatten(1, 2)


def _argmax(maps: Tensor) -> Tensor:
    positions: Tensor = functional.max_pool2d(maps, maps.shape[-1], return_indices=True)[1]
    return positions.flatten(1)


class Output(nn.Linear):
    """A last layer, kept out of mixed precision: bfloat16 has too few digits for a score."""

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            return super().forward(features.to(self.weight.dtype))


def fully_connected(inputs: int, width: int, outputs: int = 1, dropout: float = 0) -> nn.Sequential:
    """Two hidden layers with ReLU, and a linear output."""
    return nn.Sequential(
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Dropout(dropout),
        Output(width, outputs),
    )
