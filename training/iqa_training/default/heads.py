"""The classifier and the experts (Fan et al. 2018), judging each cell in the light of the whole.

Cells are [..., cells, features]; what describes the whole image is [..., 1, features].
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from iqa_core.pipeline.preprocess import TONE_LEVELS
from iqa_training.damage import LABELS
from iqa_training.default.context import CONTEXT_FEATURES
from iqa_training.default.detail import FEATURES
from iqa_training.default.pooling import STATISTICS, evened
from iqa_training.default.regressions import Regressions

_DETAIL, _CODE, _TONES = 128, 64, 32
_HEADROOM = 2.8  # a gain starts at 1, and may raise a score as well as lower it


class Views(NamedTuple):
    """What a head reads."""

    cells: Tensor
    statistics: Tensor
    tones: Tensor
    scale: Tensor
    context: Tensor | None
    """None for a model without the context network."""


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


class _Dropout(nn.Dropout):
    """The same as PyTorch's, whose way of drawing the mask takes twice as long on a CPU."""

    def forward(self, values: Tensor) -> Tensor:
        if not self.training:
            return values
        return values * (torch.rand_like(values) >= self.p) / (1 - self.p)


class _Reader(nn.Module):
    """Gives a summary of the whole image, one of its detail alone, and a code for each cell.

    The codes do not see the context, which says what a scene is and would make damage look
    different in each one. Without `guided` they do not see the other cells' summary either, so that
    a cell keeps its code when a far part of the picture changes.
    """

    def __init__(
        self,
        context_width: int,
        width: int,
        cell_width: int,
        dropout: tuple[float, ...],
        guided: bool,
    ) -> None:
        """With a `context_width` of 0 it does without the context."""
        super().__init__()
        self.context = nn.Sequential()
        if context_width:
            self.context = nn.Sequential(
                _Standardise(CONTEXT_FEATURES),
                _Dropout(dropout[0]),
                nn.Linear(CONTEXT_FEATURES, context_width),
                nn.SiLU(),
                _Dropout(dropout[1]),
            )
        self.tones = nn.Sequential(nn.Linear(len(TONE_LEVELS), _TONES), nn.SiLU())
        self.statistics = nn.Sequential(
            _Standardise(STATISTICS),
            _Dropout(dropout[2]),
            nn.Linear(STATISTICS, width),
            nn.SiLU(),
        )
        self.whole = nn.Sequential(nn.Linear(context_width + width + _TONES + 1, width), nn.SiLU())
        self.detail = nn.Sequential(nn.Linear(width + _TONES + 1, _DETAIL), nn.SiLU())
        self.cell = nn.Linear(FEATURES, cell_width)
        self.guided = guided
        self.detail_to_cell = nn.Linear(_DETAIL if guided else _TONES + 1, cell_width)
        self.code = nn.Sequential(
            nn.ReLU(), nn.Linear(cell_width, _CODE), nn.ReLU(), nn.Linear(_CODE, _CODE), nn.ReLU()
        )

    def measure(self, statistics: Tensor, context: Tensor) -> None:
        for branch, values in ((self.statistics, evened(statistics)), (self.context, context)):
            if branch:
                assert isinstance(branch[0], _Standardise)
                branch[0].measure(values)

    def standardised(self, views: Views) -> Tensor:
        """The statistics, the tones, the scale and any context, side by side."""
        statistics = self.statistics[0](evened(views.statistics))
        parts = [statistics, 6 * views.tones - 3, 20 * views.scale]
        return torch.cat([*parts, self.context[0](views.context)] if self.context else parts, -1)

    def forward(self, views: Views) -> tuple[Tensor, Tensor, Tensor]:
        light = torch.cat([self.tones(6 * views.tones - 3), 4 * views.scale], -1)
        measured = torch.cat([self.statistics(evened(views.statistics)), light], -1)
        seen = torch.cat([self.context(views.context), measured], -1) if self.context else measured
        detail = self.detail(measured)
        codes = self.code(
            self.cell(views.cells) + self.detail_to_cell(detail if self.guided else light)
        )
        return self.whole(seen), detail, codes


class Classifier(nn.Module):
    def __init__(self, with_context: bool = True) -> None:
        super().__init__()
        self.reader = _Reader(96 * with_context, 160, 96, dropout=(0.3, 0.15, 0.05), guided=True)
        self.of_image, self.of_cell = nn.Linear(160, len(LABELS)), nn.Linear(_CODE, len(LABELS))

    def forward(self, views: Views) -> Tensor:
        """Each cell's logits."""
        whole, _, codes = self.reader(views)
        logits: Tensor = self.of_image(whole) + self.of_cell(codes)
        return logits


class Judged(NamedTuple):
    """What the experts say. Full marks are 1."""

    scores: Tensor
    """Each expert's, for each cell."""
    weights: Tensor
    """How much each cell counts."""
    line: Tensor
    """A gain and an offset, from the cells' weighted mean to the picture's score."""
    spread: Tensor
    """The expected size of that score's error."""
    camera_odds: Tensor
    """The log odds that this is a photo as a camera made it, which the second opinion can judge."""


class Experts(nn.Module):
    """Cells are scored by what is in and near them, so that the maps of two shots can be compared.
    What the picture is worth as a whole comes in through the line."""

    def __init__(self, with_context: bool = True) -> None:
        super().__init__()
        self.reader = _Reader(160 * with_context, 256, 160, dropout=(0.25, 0.25, 0.1), guided=False)
        self.of_cell = nn.Linear(_CODE, len(LABELS))
        self.weight, self.emphasis = nn.Linear(_CODE, 1), nn.Linear(256, _CODE)
        self.of_scene, self.of_damage = nn.Linear(256, 1), nn.Linear(_DETAIL, 1)
        self.doubt = nn.Sequential(nn.Linear(256, 16), nn.SiLU(), nn.Linear(16, 1))
        self.of_camera = nn.Linear(256, 1)
        self.second_opinion: Regressions | None = None

    def add_regressions(self) -> Regressions:
        """Make room for the second opinion, which is fitted or loaded afterwards."""
        context = CONTEXT_FEATURES if self.reader.context else 0
        self.second_opinion = Regressions(STATISTICS + len(TONE_LEVELS) + 1 + context)
        return self.second_opinion

    def forward(self, views: Views) -> Judged:
        whole, detail, codes = self.reader(views)
        scores = (self.of_cell(codes) + 0.5).sigmoid()
        # Which cells count depends on the scene: a soft background does not, a smudge does.
        counts = self.weight(codes) + (codes * self.emphasis(whole)).mean(-1, keepdim=True)
        weights = (2.5 * (counts / 2.5).tanh()).exp()
        gain = _HEADROOM * self.of_scene(whole).sigmoid() * (self.of_damage(detail) + 1).sigmoid()

        # The floor stands for the ratings' own noise, which training errors understate.
        spread = 0.02 + 0.15 * self.doubt(whole.detach()).sigmoid()
        camera_odds, offset = self.of_camera(whole), torch.zeros_like(gain)
        if self.second_opinion is not None:
            rating, doubt = self.second_opinion(self.reader.standardised(views))
            share = self.second_opinion.trust * camera_odds.sigmoid()
            gain, offset, spread = (1 - share) * gain, share * rating, doubt * spread
        return Judged(scores, weights, torch.cat([gain, offset], -1), spread, camera_odds)
