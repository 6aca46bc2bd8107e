"""The classifier and the experts (after Fan et al. 2018), which read the frozen trunk.

A cell's score is the sigmoid of a local logit plus the image's logit, and the image's score is a
weighted mean of its cells. Cells are [..., cells, size]; the image's values are [..., 1, size].
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from iqa_core.pipeline.preprocess import COLOR_FEATURES, TONE_LEVELS
from iqa_training.damage import LABELS
from iqa_training.default.model.context import CONTEXT_SIZE
from iqa_training.default.model.detail import FEATURES
from iqa_training.default.model.kernel_ridge import BackboneRidge, KernelRidge
from iqa_training.default.model.pooling import STATISTICS, stabilised
from iqa_training.default.recipe import Head

_TONES, _LIGHT = len(TONE_LEVELS), len(TONE_LEVELS) + 1 + COLOR_FEATURES
_LIGHT_WIDTH, _CODE_WIDTH = 64, 64
_MAX_LOG_ATTENTION = 2.0
STATISTICS_COLUMNS = slice(_LIGHT, _LIGHT + STATISTICS)
"""Their place in `ImageFeatures`."""


class Inputs(NamedTuple):
    """What a head reads: the trunk's features, and the views of the same names."""

    cells: Tensor
    middle: Tensor
    weights: Tensor
    """Each cell's share of the image's score."""
    statistics: Tensor
    tones: Tensor
    scale: Tensor
    colors: Tensor
    context: Tensor | None
    """None for a model without the context network."""
    backbone: Tensor | None = None


class ImageFeatures(nn.Module):
    """Tones, scale, colours, the cells' statistics and any context, standardised, as one vector."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, with_context: bool) -> None:
        super().__init__()
        self.with_context, self.size = (
            with_context,
            _LIGHT + STATISTICS + CONTEXT_SIZE * with_context,
        )
        self.register_buffer("mean", torch.zeros(self.size))
        self.register_buffer("deviation", torch.ones(self.size))

    def fit(self, inputs: Inputs) -> None:
        """Measure the training images. A floor keeps features that hardly vary from blowing up."""
        parts = [part[:, 0] for part in self._parts(inputs)]
        self.mean.copy_(torch.cat([part.mean(0) for part in parts]))
        deviations = (part.std(0) for part in parts)
        self.deviation.copy_(torch.cat([d + 0.2 * d.mean() + 1e-6 for d in deviations]))

    def forward(self, inputs: Inputs) -> Tensor:
        return (torch.cat(self._parts(inputs), -1) - self.mean) / self.deviation

    def _parts(self, inputs: Inputs) -> list[Tensor]:
        tones = torch.cat([inputs.tones, inputs.scale], -1)
        context = [inputs.context] if self.with_context and inputs.context is not None else []
        return [tones, inputs.colors, stabilised(inputs.statistics), *context]


class _Dropout(nn.Dropout):
    """The same as PyTorch's, whose way of drawing the mask takes twice as long on a CPU."""

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and self.p):
            return values
        return values * (torch.rand_like(values) >= self.p) / (1 - self.p)


def _layer(inputs: int, outputs: int, dropout: float = 0) -> nn.Module:
    return nn.Sequential(_Dropout(dropout), nn.Linear(inputs, outputs), nn.SiLU())


class _Encoder(nn.Module):
    """Embeds the image's detail, the whole scene, and each cell.

    Cells never see the context, which would make one damage look different in each scene.
    """

    def __init__(self, settings: Head, with_context: bool, cells_see_detail: bool) -> None:
        super().__init__()
        width, context_width = settings.width, settings.context_width * with_context
        self.features, self.cells_see_detail = ImageFeatures(with_context), cells_see_detail
        self.light = _layer(_LIGHT, _LIGHT_WIDTH)
        self.statistics = _layer(STATISTICS, width, settings.dropout)
        self.detail = _layer(_LIGHT_WIDTH + width, width)
        self.scene = nn.ModuleList([_layer(width + context_width, width, settings.dropout)])
        if with_context:
            self.scene.append(_layer(CONTEXT_SIZE, context_width, settings.context_dropout))
        self.cell = nn.Linear(FEATURES + cells_see_detail, settings.cell_width)
        self.guide = nn.Linear(width if cells_see_detail else _TONES, settings.cell_width)
        layers = nn.Linear(settings.cell_width, _CODE_WIDTH), nn.Linear(_CODE_WIDTH, _CODE_WIDTH)
        self.code = nn.Sequential(nn.ReLU(), layers[0], nn.ReLU(), layers[1], nn.ReLU())

    def forward(self, inputs: Inputs, features: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the image's two embeddings side by side, and a code for each cell."""
        light, statistics = features[..., :_LIGHT], features[..., STATISTICS_COLUMNS]
        detail = self.detail(torch.cat([self.light(light), self.statistics(statistics)], -1))
        context = [layer(features[..., _LIGHT + STATISTICS :]) for layer in self.scene[1:]]
        scene = self.scene[0](torch.cat([detail, *context], -1))
        if self.cells_see_detail:
            cells = self.cell(torch.cat([inputs.cells, inputs.middle], -1)) + self.guide(detail)
        else:  # so that a cell keeps its local score when the rest changes, or grows
            cells = self.cell(inputs.cells) + self.guide(light[..., :_TONES])
        return torch.cat([detail, scene], -1), self.code(cells)


class Classifier(nn.Module):
    def __init__(self, settings: Head, with_context: bool) -> None:
        super().__init__()
        self.encoder = _Encoder(settings, with_context, cells_see_detail=True)
        self.image = nn.Linear(2 * settings.width, len(LABELS))
        self.local = nn.Linear(_CODE_WIDTH, len(LABELS))

    def forward(self, inputs: Inputs) -> Tensor:
        """Returns each cell's logits."""
        image, codes = self.encoder(inputs, self.encoder.features(inputs))
        logits: Tensor = self.image(image) + self.local(codes)
        return logits


class Outputs(NamedTuple):
    """What the experts give. Scores are from 0 to 1."""

    experts: Tensor
    """Each expert's score for each cell."""
    attention: Tensor
    """A factor on each cell's weight in the score: a subject counts, a soft background hardly."""
    uncertainty: Tensor
    """The expected size of the score's error."""
    score: Tensor
    quality_map: Tensor
    local_map: Tensor
    """The same, without the image's terms."""
    gate_logit: Tensor
    """That this is a photo as a camera made it, which the kernel ridge head can judge."""


class Adapter(nn.Linear):
    """What fine-tuning adds: from the score and the image's features to a user's rating."""

    contrast: Tensor
    """The factor on the map's departures from its mean."""

    def __init__(self, features: int) -> None:
        super().__init__(1 + features, 1)
        self.register_buffer("contrast", torch.ones(1))


class Experts(nn.Module):
    def __init__(self, settings: Head, with_context: bool) -> None:
        super().__init__()
        self.encoder = _Encoder(settings, with_context, cells_see_detail=False)
        self.local = nn.Linear(_CODE_WIDTH, 1 + len(LABELS))  # a shared logit, and each expert's
        self.image, self.gate = nn.Linear(2 * settings.width, 1), nn.Linear(2 * settings.width, 1)
        self.light = nn.Sequential(_layer(_LIGHT, _LIGHT_WIDTH), nn.Linear(_LIGHT_WIDTH, 1))
        self.query = nn.Linear(2 * settings.width, _CODE_WIDTH + 2)
        self.uncertainty = nn.Sequential(_layer(2 * settings.width, 16), nn.Linear(16, 1))
        self.kernel_ridge: KernelRidge | None = None
        self.backbone_ridge: BackboneRidge | None = None
        self.adapter: Adapter | None = None

    def image_features(self, inputs: Inputs) -> Tensor:
        """Compute the encoder's features of the image, followed by any backbone's."""
        features: Tensor = self.encoder.features(inputs)
        if self.backbone_ridge is None or inputs.backbone is None:
            return features
        return self.backbone_ridge.join(features, inputs.backbone)

    def forward(self, inputs: Inputs, probabilities: Tensor) -> Outputs:
        features = self.image_features(inputs)
        own_features = features[..., : self.encoder.features.size]
        image, codes = self.encoder(inputs, own_features)
        local = self.local(codes)
        local = local[..., :1] + local[..., 1:]
        keys = torch.cat([codes / _CODE_WIDTH**0.5, local[..., :1].detach(), inputs.middle], -1)
        logits = (keys * self.query(image)).sum(-1, keepdim=True)
        attention = (_MAX_LOG_ATTENTION * (logits / _MAX_LOG_ATTENTION).tanh()).exp()
        weights: Tensor = attention * inputs.weights
        weights = weights / weights.sum(-2, keepdim=True)

        def mean(experts: Tensor) -> Tensor:
            cells = (experts * probabilities).sum(-1, keepdim=True)
            return (cells * weights).sum(-2, keepdim=True)

        # People's taste in scenes counts only for a camera's photo, like those that they rated.
        gate_logit = self.gate(image)
        offset = 0 if self.kernel_ridge is None else self.kernel_ridge.gate_offset
        is_camera = (gate_logit.detach() + offset).sigmoid()
        of_image = self.light(features[..., :_LIGHT]) + is_camera * self.image(image)
        # People rate a soft background highly, which must not teach the local term to hide it.
        experts = (local.detach() + of_image).sigmoid()
        # The floor stands for the ratings' own noise, which training errors understate.
        uncertainty = 0.02 + 0.15 * self.uncertainty(image.detach()).sigmoid()
        if self.kernel_ridge is not None:
            rating, error_ratio = self.kernel_ridge(own_features)
            experts = experts + self.kernel_ridge.share * is_camera * (rating - mean(experts))
            uncertainty = error_ratio * uncertainty
            if self.backbone_ridge is not None:
                experts = experts + self.backbone_ridge(features, mean(experts), is_camera)
        if self.adapter is not None:
            score = mean(experts)
            adapted = self.adapter(torch.cat([score, features], -1))
            experts = adapted + self.adapter.contrast * (experts - score)
        experts = experts.clamp(0, 1)
        quality_map, local_map = ((x * probabilities).sum(-1) for x in (experts, local.sigmoid()))
        return Outputs(
            experts, attention, uncertainty, mean(experts), quality_map, local_map, gate_logit
        )
