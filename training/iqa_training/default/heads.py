"""The classifier and the experts (Fan et al. 2018), judging each cell in the light of the whole.

Cells are [..., cells, features]; what describes the whole image is [..., 1, features].
"""

import torch
from torch import Tensor, nn

from iqa_training.damage import LABELS
from iqa_training.default.context import CONTEXT_FEATURES
from iqa_training.default.detail import FEATURES

_STATISTICS = 3 * FEATURES
_DETAIL, _CODE = 128, 64
_HEADROOM = 1.5  # a ceiling that ends at 1 saturates for good photos, and cannot rank them
_FLOOR = 1e-3  # keeps roots away from their infinite slope at zero


def cell_statistics(cells: Tensor) -> Tensor:
    """Each feature's mean, deviation and soft peak, which finds the one sharp thing in a scene."""
    mean = cells.mean(-2, keepdim=True)
    squares = cells * cells
    variance = (squares.mean(-2, keepdim=True) - mean * mean).relu()
    peak = ((squares * squares).mean(-2, keepdim=True) + _FLOOR).sqrt().sqrt()
    return torch.cat([mean, (variance + _FLOOR).sqrt(), peak], -1)


def _root(values: Tensor) -> Tensor:
    return (values + _FLOOR).sqrt()


class _Standardise(nn.Module):
    """Zero mean and about unit deviation over the training images."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, features: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("deviation", torch.ones(features))

    def measure(self, values: Tensor) -> None:
        self.mean.copy_(values.mean(0))
        self.deviation.copy_(values.std(0) + 0.2 * values.std(0).mean())

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.deviation


class _Reader(nn.Module):
    """Gives a summary of the whole image, one of its detail alone, and a code for each cell.

    The codes do not see the context, which says what a scene is and would make damage look
    different in each one.
    """

    def __init__(
        self, context_width: int, width: int, cell_width: int, dropout: tuple[float, ...]
    ) -> None:
        super().__init__()
        self.context = nn.Sequential(
            _Standardise(CONTEXT_FEATURES),
            nn.Dropout(dropout[0]),
            nn.Linear(CONTEXT_FEATURES, context_width),
            nn.SiLU(),
            nn.Dropout(dropout[1]),
        )
        self.statistics = nn.Sequential(
            _Standardise(_STATISTICS),
            nn.Dropout(dropout[2]),
            nn.Linear(_STATISTICS, width),
            nn.SiLU(),
        )
        self.whole = nn.Sequential(nn.Linear(context_width + width + 1, width), nn.SiLU())
        self.detail = nn.Sequential(nn.Linear(width + 1, _DETAIL), nn.SiLU())
        self.cell = nn.Linear(FEATURES, cell_width)
        self.detail_to_cell = nn.Linear(_DETAIL, cell_width)
        self.code = nn.Sequential(
            nn.ReLU(), nn.Linear(cell_width, _CODE), nn.ReLU(), nn.Linear(_CODE, _CODE), nn.ReLU()
        )

    def measure(self, statistics: Tensor, context: Tensor) -> None:
        for branch, values in ((self.statistics, _root(statistics)), (self.context, context)):
            assert isinstance(branch[0], _Standardise)
            branch[0].measure(values)

    def forward(
        self, cells: Tensor, statistics: Tensor, context: Tensor, scale: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        measured = torch.cat([self.statistics(_root(statistics)), 4 * scale], -1)
        whole = self.whole(torch.cat([self.context(context), measured], -1))
        detail = self.detail(measured)
        return whole, detail, self.code(self.cell(cells) + self.detail_to_cell(detail))


class Classifier(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.reader = _Reader(96, 160, 80, dropout=(0.3, 0.15, 0.05))
        self.of_image, self.of_cell = nn.Linear(160, len(LABELS)), nn.Linear(_CODE, len(LABELS))

    def forward(self, cells: Tensor, statistics: Tensor, context: Tensor, scale: Tensor) -> Tensor:
        """Each cell's logits."""
        whole, _, codes = self.reader(cells, statistics, context, scale)
        logits: Tensor = self.of_image(whole) + self.of_cell(codes)
        return logits


class Experts(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.reader = _Reader(160, 256, 160, dropout=(0.25, 0.25, 0.1))
        self.ceiling = nn.Linear(256, 1)
        self.of_image, self.of_cell = nn.Linear(_DETAIL, len(LABELS)), nn.Linear(_CODE, len(LABELS))
        self.weight = nn.Linear(_CODE, 1)
        self.doubt = nn.Sequential(nn.Linear(256, 16), nn.SiLU(), nn.Linear(16, 1))

    def forward(
        self, cells: Tensor, statistics: Tensor, context: Tensor, scale: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each expert's score for each cell, where 1 is full marks; how much each cell counts;
        and the expected size of the image's error."""
        whole, detail, codes = self.reader(cells, statistics, context, scale)
        # The scene sets a ceiling, and damage takes a share of it.
        share = (self.of_image(detail) + self.of_cell(codes) + 1).sigmoid()
        scores = _HEADROOM * (self.ceiling(whole) + 0.4).sigmoid() * share
        weights = (2 * (self.weight(codes) / 2).tanh()).exp()
        # The floor stands for the ratings' own noise, which training errors understate.
        return scores, weights, 0.01 + 0.15 * self.doubt(whole.detach()).sigmoid()
