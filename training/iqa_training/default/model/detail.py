"""The detail network: native-resolution pixels to one feature vector for each 32-pixel cell."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from iqa_core.bundles.manifest import Grid
from iqa_training.export.rounding import INT8_STEPS

CELL = 32
OWN_FEATURES, _SHARED_FEATURES = 160, 64
FEATURES = OWN_FEATURES + _SHARED_FEATURES
"""Those of the cell by itself, then those that draw on its neighbours."""
BORDER = 2
"""Pixels that the input has on each side beyond its cells, so that no made-up edge is seen."""
MARGIN_CELLS = 4
"""No pixel further than this outside a cell reaches its features."""
GRID = Grid("dense", CELL, BORDER, MARGIN_CELLS, tile_cells=64 * 64)
CELL_FEATURES = "CELL_FEATURES"

_FILTERS, _COLOUR_FILTERS = 48, 6
_STRIDE = 4
_GROUPS, _MESSAGE = 6, 23


class Filters(nn.Module):
    """The first layer, 6 pixels by 8. All but a few filters sum to zero, so that faint noise and
    blocking are not drowned by brightness.

    It takes four pixels side by side as 12 channels, which ONNX Runtime convolves in less than half
    the time that it needs for 3.
    """

    def __init__(self) -> None:
        super().__init__()
        down, across = (torch.hann_window(n + 2, periodic=False)[1:-1] for n in (6, 8))
        shared = torch.randn(_FILTERS, 1, 6, 8) + 0.5 * torch.randn(_FILTERS, 3, 6, 8)
        self.raw = nn.Parameter(0.1 * shared * across * down[:, None].sqrt())

    def weight(self) -> Tensor:
        means = self.raw.mean((2, 3), keepdim=True)
        is_colour = torch.arange(_FILTERS, device=means.device).view(-1, 1, 1, 1) < _COLOUR_FILTERS
        exact = torch.where(is_colour, self.raw / 8 + means, self.raw - means)
        rounded = exact + (_round_keeping_sums(exact) - exact).detach()
        return rounded.permute(0, 2, 3, 1).reshape(_FILTERS, 6, 2, -1).permute(0, 3, 1, 2)

    def forward(self, pixels: Tensor) -> Tensor:
        return functional.conv2d(pixels, self.weight(), stride=(_STRIDE, 1))

    def frozen(self) -> nn.Conv2d:
        convolution = nn.Conv2d(3 * _STRIDE, _FILTERS, (6, 2), (_STRIDE, 1), bias=False)
        convolution.weight.data = self.weight().detach().contiguous()
        return convolution


class Neighbours(nn.Module):
    """Lets a cell with little to show, such as sky, borrow from those within three cells of it.

    This is linear attention in a window: each cell adds its message to some groups, with a weight
    for how sure it is, and reads the mean of the groups that are like it. Being a weighted mean, it
    works alike at an image's edge and in its middle.
    """

    def __init__(self) -> None:
        super().__init__()
        self.send = nn.Conv2d(OWN_FEATURES, 2 * _GROUPS + _MESSAGE, 1)
        self.merge = nn.Sequential(*_layer(OWN_FEATURES + 2 * _MESSAGE, _SHARED_FEATURES, 1, 1))

    def forward(self, cells: Tensor) -> Tensor:
        keys, queries, message = self.send(cells).split([_GROUPS, _GROUPS, _MESSAGE], 1)
        keys, queries = ((3 * (logits / 3).tanh()).exp() for logits in (keys, queries))
        values = torch.cat([message, 0 * message[:, :1] + 1], 1)
        keyed = torch.cat([key * values for key in torch.split(keys, 1, 1)], 1)
        pooled = functional.avg_pool2d(functional.avg_pool2d(keyed, 5, 1, 2), 3, 1, 1)
        groups = torch.split(pooled, _MESSAGE + 1, 1)
        attended = sum(
            q * group for q, group in zip(torch.split(queries, 1, 1), groups, strict=True)
        )
        means = [total[:, :-1] / total[:, -1:] for total in (attended, sum(groups))]  # type: ignore[index]
        shared: Tensor = self.merge(torch.cat([cells, *means], 1))
        return shared


class DetailNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList(
            [
                nn.Sequential(Filters(), nn.BatchNorm2d(_FILTERS), nn.ReLU6()),
                nn.Sequential(*_layer(_FILTERS, 64, 3, 2), *_layer(64, 64, 3, 1)),
                nn.Sequential(*_layer(64, 96, 2, 2), *_layer(96, 128, 3, 1)),
            ]
        )
        self.mix = nn.Sequential(*_layer(64 + 128, OWN_FEATURES, 1, 1))
        self.neighbours = Neighbours()

    def forward(self, pixels: Tensor) -> Tensor:
        """UINT8 [n, 32 rows + 4, 32 columns + 4, 3] to [n, rows, columns, FEATURES]."""
        packed = pixels.reshape(pixels.shape[0], pixels.shape[1], -1, 3 * _STRIDE)
        fine = self.stages[1](self.stages[0](packed.permute(0, 3, 1, 2).float()))
        coarse = self.stages[2](fine)
        pooled = [functional.avg_pool2d(fine, CELL // 8), functional.avg_pool2d(coarse, CELL // 16)]
        with torch.autocast(pixels.device.type, enabled=False):
            own = self.mix(torch.cat(pooled, 1).float())
            return torch.cat([own, self.neighbours(own)], 1).permute(0, 2, 3, 1)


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
    convolution = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU6()]


def _round_keeping_sums(weight: Tensor) -> Tensor:
    """Round to each filter's int8 grid, carrying the error along so that zero sums stay zero."""
    step = weight.abs().amax((1, 2, 3), keepdim=True) / INT8_STEPS
    running = (weight / step).flatten(2).double().cumsum(2).round()
    rounded = running.diff(dim=2, prepend=torch.zeros_like(running[..., :1]))
    return rounded.view_as(weight).float() * step
