"""The detail network: native-resolution pixels to one feature vector for each 32-pixel cell."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from iqa_training.default.samples import CELL
from iqa_training.rounding import INT8_STEPS

FEATURES = 160
BORDER = 1
"""Pixels that the input has on each side beyond its cells, so that no made-up edge is seen."""
MARGIN = 32
"""No pixel further than this outside a cell reaches its features."""

_FILTERS, _COLOUR_FILTERS = 48, 6


class Filters(nn.Module):
    """The first layer. All but a few filters sum to zero, so that faint noise and blocking are not
    drowned by brightness."""

    def __init__(self) -> None:
        super().__init__()
        taper = torch.hann_window(8, periodic=False)[1:-1].sqrt()
        shared = torch.randn(_FILTERS, 1, 6, 6) + 0.5 * torch.randn(_FILTERS, 3, 6, 6)
        self.raw = nn.Parameter(0.1 * shared * taper * taper[:, None])

    def weight(self) -> Tensor:
        means = self.raw.mean((2, 3), keepdim=True)
        is_colour = torch.arange(_FILTERS, device=means.device).view(-1, 1, 1, 1) < _COLOUR_FILTERS
        exact = torch.where(is_colour, self.raw / 8 + means, self.raw - means)
        return exact + (_round_keeping_sums(exact) - exact).detach()

    def forward(self, pixels: Tensor) -> Tensor:
        return functional.conv2d(pixels, self.weight(), stride=4)

    def frozen(self) -> nn.Conv2d:
        convolution = nn.Conv2d(3, _FILTERS, 6, 4, bias=False)
        convolution.weight.data = self.weight().detach()
        return convolution


class DetailNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList(
            [
                nn.Sequential(Filters(), nn.BatchNorm2d(_FILTERS), nn.ReLU6()),
                nn.Sequential(*_layer(_FILTERS, 64, 3, 2), *_layer(64, 64, 3, 1)),
                nn.Sequential(*_layer(64, 96, 3, 2), *_layer(96, 128, 1, 1)),
            ]
        )
        self.mix = nn.Sequential(*_layer(64 + 128, FEATURES, 1, 1))

    def forward(self, pixels: Tensor) -> Tensor:
        """UINT8 [n, 32 rows + 2, 32 columns + 2, 3] to [n, rows, columns, FEATURES]."""
        fine = self.stages[1](self.stages[0](pixels.permute(0, 3, 1, 2).float()))
        coarse = self.stages[2](fine)
        pooled = [functional.avg_pool2d(fine, CELL // 8), functional.avg_pool2d(coarse, CELL // 16)]
        cells: Tensor = self.mix(torch.cat(pooled, 1))
        return cells.permute(0, 2, 3, 1)


class CellList(nn.Module):
    """The form that is served: one image in, one row for each cell out."""

    def __init__(self, detail: DetailNetwork) -> None:
        super().__init__()
        self.detail = copy.deepcopy(detail)
        first = self.detail.stages[0]
        assert isinstance(first, nn.Sequential)
        assert isinstance(first[0], Filters)
        first[0] = first[0].frozen()

    def forward(self, pixels: Tensor) -> Tensor:
        cells: Tensor = self.detail(pixels)
        return cells.reshape(-1, FEATURES)


def _layer(inputs: int, outputs: int, size: int, stride: int) -> list[nn.Module]:
    # ReLU6 bounds the activations, which makes them quantise well.
    convolution = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU6()]


def _round_keeping_sums(weight: Tensor) -> Tensor:
    """Round to each filter's int8 grid, carrying the error along so that zero sums stay zero."""
    step = weight.abs().amax((1, 2, 3), keepdim=True) / INT8_STEPS
    running = (weight / step).flatten(2).double().cumsum(2).round()
    rounded = running.diff(dim=2, prepend=torch.zeros_like(running[..., :1]))
    return rounded.view_as(weight).float() * step
