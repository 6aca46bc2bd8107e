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
from iqa_training.papers.network import PatchNetwork, Stage
from iqa_training.papers.networks.backbones import ResNet18, Vgg
from iqa_training.papers.networks.layers import Output, fully_connected, global_mean
from iqa_training.papers.networks.resnet import IMAGENET_MEAN, IMAGENET_STD
from iqa_training.papers.options import (
    AS_IN_EVERY_PAPER,
    Count,
    Loss,
    Options,
    PatchSide,
    Published,
    Rate,
    Share,
)
from iqa_training.papers.patches import Patches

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

# Sections 3.2 and 3.5.
PUBLISHED = Published(
    AS_IN_EVERY_PAPER
    | {"backbone": "vgg16", "gated": False, "fusion_start": "random", "stride": 64, "mirror": True}
    | {"batch": 1, "epochs": 50, "rate": 2e-4}
    | {"schedule": "exponential", "decay": 0.98, "decay_epochs": 3},
    splits=10,
)


class QualNetOptions(Options, frozen=True, kw_only=True):
    """The ablations of table 7."""

    backbone: Literal["resnet18", "vgg16", "vgg19"] = "resnet18"
    """The VGGs have plain instance normalisation, and need `weights`."""
    weights: str = ""
    """The backbone's ImageNet weights under torchvision's names: a `.safetensors` file, or a
    `.pth` of tensors only. ResNet-18's are fetched from Hugging Face if none is given."""
    gated: bool = True
    """ResNet-18 only: whether instance normalisation comes in by degrees."""
    variant: Literal["a", "b", "c", "d", "e", "f"] = "f"
    """Of figure 4. We read `e` as two scores from the last layer, fused."""
    fusion_start: Literal["sum", "random"] = "sum"
    """The first weights of the layer that fuses the two scores: both 1, or random."""
    patch: Annotated[int, Meta(ge=32, le=512, multiple_of=32)] = 128
    """The side of a patch, in pixels."""
    stride: PatchSide = 96
    """Pixels from one patch to the next. The paper's 64 takes over twice as long to score."""

    rate: Rate = 4e-4
    batch: Count = 8
    loss: Loss = "l2"
    validation: Share = 0


class QualNet(PatchNetwork):
    """Figure 2. A 1 x 1 convolution and then average pooling equal pooling and then a linear
    layer, which is how the heads are written here.
    """

    citation = "Golestaneh and Kitani 2020"
    default_steps = 600
    options: QualNetOptions
    mean: Tensor
    deviation: Tensor

    def __init__(self, options: QualNetOptions, labels: tuple[str, ...]) -> None:
        is_vgg = options.backbone != "resnet18"
        super().__init__(
            options, options.patch, options.stride, (256 if is_vgg else 80) * options.patch**2
        )
        self.backbone = Vgg(options.backbone) if is_vgg else ResNet18(options.gated)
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
            if options.fusion_start == "sum":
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
        batch = patches.batch(step, rng, self.options.batch)
        score, logits = self._heads(batch.pixels)
        loss = _LAMBDA * self.error(_SCALE * score, _SCALE * batch.quality)
        return loss if logits is None else loss + functional.cross_entropy(logits, batch.label)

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
