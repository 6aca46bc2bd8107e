"""The context network: a thumbnail, as seen by the first blocks of a frozen ResNet-50."""

import torch
from torch import Tensor, nn

from iqa_training.resnet import IMAGENET_MEAN, IMAGENET_STD, ResNet

THUMBNAIL_SIDE = 224
CONTEXT_FEATURES = 256 + 512 + 1024
_TAPPED_BLOCKS = (2, 6, 9)


class ContextNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.resnet = ResNet(50, blocks=_TAPPED_BLOCKS[-1] + 1)

    def forward(self, thumbnails: Tensor) -> Tensor:
        """UINT8 [n, side, side, 3] to [n, CONTEXT_FEATURES]."""
        mean, deviation = (
            255 * torch.tensor(v).view(3, 1, 1) for v in (IMAGENET_MEAN, IMAGENET_STD)
        )
        blocks = self.resnet((thumbnails.permute(0, 3, 1, 2).float() - mean) / deviation)
        pooled = [nn.functional.adaptive_avg_pool2d(blocks[n], 1) for n in _TAPPED_BLOCKS]
        return torch.cat(pooled, 1).flatten(1)
