"""Golestaneh and Kitani, "No-reference image quality assessment via feature fusion and
multi-task learning", 2020.
"""

from pathlib import Path
from typing import Annotated, Literal

import torch
from msgspec import Meta
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from iqa_core.bundles.manifest import CELL_PROBABILITIES, CELL_SCORES, Fusion
from iqa_training.papers.backbones import ResNet18, Vgg16
from iqa_training.papers.layers import Output, fully_connected, global_mean
from iqa_training.papers.network import Options, PatchNetwork, PatchSide, Stage
from iqa_training.papers.patches import Patches
from iqa_training.papers.resnet import IMAGENET_MEAN, IMAGENET_STD

_BATCH = 8
_LAMBDA = 1.0
_SCALE = 10  # the paper gives no unit for scores, though it sets the balance of the two losses

# Figure 4: the maps that the quality head reads, and the one that the distortion head reads.
_FINE, _COARSE = 0, 1
_VARIANTS: dict[str, tuple[tuple[int, ...], int | None]] = {
    "a": ((_COARSE,), None),
    "b": ((_COARSE,), None),
    "c": ((_COARSE,), _COARSE),
    "d": ((_COARSE,), _FINE),
    "e": ((_COARSE, _COARSE), _COARSE),
    "f": ((_FINE, _COARSE), _FINE),
}


class QualNetOptions(Options, frozen=True):
    """The ablations of table 7, and the backbone."""

    backbone: Literal["resnet18", "vgg16"] = "resnet18"
    weights: str = ""
    """A file of the backbone's ImageNet weights. ResNet-18's are fetched if none is given."""
    gated: bool = True
    """ResNet-18 only: whether instance normalisation comes in by degrees."""
    variant: Literal["a", "b", "c", "d", "e", "f"] = "f"
    optimiser: Literal["adam", "sgd"] = "adam"
    patch: Annotated[int, Meta(ge=32, le=512, multiple_of=32)] = 128
    stride: PatchSide = 96
    """The paper has 64, which takes over twice as long to score."""


class QualNet(PatchNetwork):
    """Figure 2. A 1 x 1 convolution and then average pooling equal pooling and then a linear
    layer, which is how the heads are written here.
    """

    citation = "Golestaneh and Kitani 2020"
    held_out = (0, 0.2)
    default_steps = 600
    peak_rate = 4e-4
    mean: Tensor
    deviation: Tensor

    def __init__(self, options: QualNetOptions, labels: tuple[str, ...]) -> None:
        is_vgg = options.backbone == "vgg16"
        super().__init__(options.patch, options.stride, (256 if is_vgg else 80) * options.patch**2)
        self.options = options
        self.backbone = Vgg16() if is_vgg else ResNet18(options.gated)
        self.backbone.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        for name, values in (("mean", IMAGENET_MEAN), ("deviation", IMAGENET_STD)):
            self.register_buffer(name, 255 * torch.tensor(values), persistent=False)

        widths = self.backbone.widths
        self.quality_maps, self.distortion_map = _VARIANTS[options.variant]
        self.coarse_scores = nn.ModuleList(Output(widths[n], 1) for n in self.quality_maps)
        self.fused_score: nn.Module = nn.Identity()
        if options.variant == "a":
            inputs = widths[_COARSE] * (options.patch // 32) ** 2
            self.coarse_scores = nn.ModuleList([fully_connected(inputs, 512)])
        if len(self.quality_maps) > 1:
            self.fused_score = Output(len(self.quality_maps), 1)
            nn.init.constant_(self.fused_score.weight, 1.0)
        if self.distortion_map is not None:
            if len(labels) < 2:
                raise ValueError("the distortion head needs two distortions or more; set variant=b")
            self.labels, self.fusion = labels, Fusion(diagnosis="vote")
            self.distortion = Output(widths[self.distortion_map], len(labels))

    def load_pretrained(self) -> None:
        self.backbone.load_imagenet(Path(self.options.weights) if self.options.weights else None)

    def forward(self, pixels: Tensor) -> tuple[Tensor, ...]:
        """Scores and, with a distortion head, probabilities."""
        score, logits = self._heads(pixels)
        return (score,) if logits is None else (score, logits.softmax(1))

    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        """Equation 2."""
        batch = patches.draw(rng, _BATCH)
        score, logits = self._heads(batch.pixels)
        loss = _LAMBDA * functional.mse_loss(_SCALE * score, _SCALE * batch.quality)
        return loss if logits is None else loss + functional.cross_entropy(logits, batch.label)

    def optimiser(self) -> torch.optim.Optimizer:
        if self.options.optimiser == "sgd":
            return torch.optim.SGD(self.parameters(), momentum=0.9)
        return super().optimiser()

    def image_score(self, pixels: Tensor) -> Tensor:
        return self._heads(pixels)[0].mean()

    def stages(self) -> dict[str, Stage]:
        outputs = (CELL_SCORES, CELL_PROBABILITIES) if self.labels else (CELL_SCORES,)
        return {"experts": (self, outputs)}

    def _heads(self, pixels: Tensor) -> tuple[Tensor, Tensor | None]:
        maps = self.backbone(((pixels.float() - self.mean) / self.deviation).permute(0, 3, 1, 2))
        pooled = [m.flatten(1) if self.options.variant == "a" else global_mean(m) for m in maps]
        coarse = [h(pooled[n]) for h, n in zip(self.coarse_scores, self.quality_maps, strict=True)]
        score = 0.5 + self.fused_score(torch.cat(coarse, 1)) / _SCALE  # section 3.4
        if self.distortion_map is None:
            return score, None
        return score, self.distortion(pooled[self.distortion_map])  # section 3.3
