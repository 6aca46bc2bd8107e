"""Fan, Zhang, Feng and Jiang, "No reference image quality assessment based on multi-expert
convolutional neural networks", IEEE Access 2018.

Its fusion rules (section II-E) are applied when scoring, by `iqa_core.pipeline.fusion`.
"""

import pkgutil
from typing import Literal, cast

import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from iqa_core.base.errors import one_line
from iqa_core.bundles.manifest import CELL_PROBABILITIES, CELL_SCORES, Fusion
from iqa_training.export.storage import factorise
from iqa_training.papers.contrast import LocalContrast
from iqa_training.papers.layers import GreyConvolution, fully_connected
from iqa_training.papers.network import Options, PatchNetwork, Stage
from iqa_training.papers.patches import Patches

_PATCH, _KERNELS = 32, 50
_CLASSIFIER_BATCH, _EXPERT_BATCH = 64, 32
_STORED_RANK = 128

# Table 1: whether it has two 3 x 3 convolutions in place of one 7 x 7, and its width.
_CLASSIFIERS = {"A": (False, 400), "B": (False, 800), "C": (True, 400), "D": (True, 800)}


class FanOptions(Options, frozen=True):
    classifier: Literal["A", "B", "C", "D", "none"] = "D"
    """With none, one expert learns every distortion: the paper's IQA-SCNN."""
    groups: str = ""
    """Distortions that share an expert, such as `jpeg+jpeg2000,blur+transmission`."""
    own_experts: str = ""
    """Such as `blur=my_module:Sharpness`: a `torch.nn.Module` class that replaces a CNN."""


class Fan2018(PatchNetwork):
    """Figure 3: a distortion type classifier, and an expert for each type."""

    citation = "Fan et al. 2018"
    held_out = (5 / 29, 5 / 29)
    default_steps = 900
    peak_rate = 5e-4

    def __init__(self, options: FanOptions, labels: tuple[str, ...]) -> None:
        contrast = LocalContrast(_PATCH)
        super().__init__(contrast.side, _PATCH, 4 * _KERNELS * _PATCH**2)
        self.contrast = contrast
        self.classifier: nn.Sequential | None = None
        self.groups: list[list[int]] = []
        if options.classifier == "none":
            if options.groups or options.own_experts:
                raise ValueError("groups and own_experts need a classifier")
            self.experts = nn.ModuleList([_Expert()])
            return
        if len(labels) < 2:
            raise ValueError("the classifier needs two distortions or more; set classifier=none")
        self.labels = labels
        self.classifier = _cnn(*_CLASSIFIERS[options.classifier], outputs=len(labels))
        self.groups = _group(labels, options.groups)
        owners = {label: n for n, group in enumerate(self.groups) for label in group}
        self.fusion = Fusion(
            expert_of_label=tuple(owners[label] for label in range(len(labels))),
            probabilities_of="image",
        )
        self.experts = nn.ModuleList(_Expert() for _ in self.groups)
        for entry in filter(None, options.own_experts.split(",")):
            label, _, name = entry.partition("=")
            self.experts[owners[_number(label, labels)]] = _own_expert(name, self.side)

    def forward(self, pixels: Tensor) -> Tensor:
        """[n, experts]."""
        normalised = self.contrast(pixels)
        scores = [e(normalised if isinstance(e, _Expert) else pixels) for e in self.experts]
        return torch.cat(scores, 1)

    def probabilities(self, pixels: Tensor) -> Tensor:
        assert self.classifier is not None
        return functional.softmax(self.classifier(self.contrast(pixels)), 1)  # equation 4

    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        """The networks share no weights, so the sum of their losses trains each on its own."""
        losses = []
        if self.classifier is not None:
            batch = patches.draw(rng, _CLASSIFIER_BATCH)
            logits = self.classifier(self.contrast(batch.pixels))
            losses.append(functional.cross_entropy(logits, batch.label))
        subsets = [patches.with_labels(group) for group in self.groups] or [patches]
        for expert, subset in zip(self.experts, subsets, strict=True):
            batch = subset.draw(rng, _EXPERT_BATCH)
            view = self.contrast(batch.pixels) if isinstance(expert, _Expert) else batch.pixels
            losses.append(functional.mse_loss(expert(view), batch.quality))  # equation 6
        return torch.stack(losses).sum()

    def image_score(self, pixels: Tensor) -> Tensor:
        """Equation 8."""
        if self.classifier is None:
            return super().image_score(pixels)
        scores = self(pixels).mean(0)[list(self.fusion.expert_of_label or ())]
        return torch.sum(scores * self.probabilities(pixels).mean(0))

    def compact(self, examples: Tensor) -> None:
        """The layers that take 8,450 inputs hold nine tenths of the weights."""
        normalised = self.contrast(examples)
        cnns = [expert for expert in self.experts if isinstance(expert, _Expert)]
        for cnn in filter(None, [self.classifier, *cnns]):
            widest = next(n for n, layer in enumerate(cnn) if isinstance(layer, nn.Linear))
            trunk = nn.Sequential(*list(cnn)[:widest])
            inputs = torch.cat([trunk(part) for part in normalised.split(256)])
            cnn[widest] = factorise(cast(nn.Linear, cnn[widest]), inputs, _STORED_RANK)

    def stages(self) -> dict[str, Stage]:
        experts: dict[str, Stage] = {"experts": (self, (CELL_SCORES,))}
        if self.classifier is None:
            return experts
        return {"classifier": (self.probabilities, (CELL_PROBABILITIES,)), **experts}


class _Expert(nn.Sequential):
    def __init__(self) -> None:
        super().__init__(*_cnn(deep=False, width=400, outputs=1), nn.Sigmoid())  # equation 5


class _Flatten(nn.Module):
    def forward(self, maps: Tensor) -> Tensor:
        return maps.permute(0, 2, 3, 1).flatten(1)  # the order that they have in memory


def _cnn(deep: bool, width: int, outputs: int) -> nn.Sequential:
    """Figure 4. Both kinds of trunk leave 50 maps of 13 x 13."""
    trunk: list[nn.Module] = [GreyConvolution(_KERNELS, 3 if deep else 7), nn.MaxPool2d(2)]
    if deep:
        trunk.append(nn.Conv2d(_KERNELS, _KERNELS, 3))
    return nn.Sequential(*trunk, _Flatten(), *fully_connected(_KERNELS * 13**2, width, outputs))


def _group(labels: tuple[str, ...], stated: str) -> list[list[int]]:
    groups = [
        [_number(n, labels) for n in group.split("+")] for group in stated.split(",") if group
    ]
    grouped = [number for group in groups for number in group]
    if len(set(grouped)) < len(grouped):
        raise ValueError(f"groups={stated} names a distortion twice")
    return sorted(groups + [[number] for number in range(len(labels)) if number not in grouped])


def _number(label: str, labels: tuple[str, ...]) -> int:
    if label not in labels:
        raise ValueError(f"no distortion is called {label!r}; the data has {', '.join(labels)}")
    return labels.index(label)


def _own_expert(name: str, side: int) -> nn.Module:
    try:
        expert = pkgutil.resolve_name(name)()
        shape = tuple(expert(torch.zeros(2, side, side, 3, dtype=torch.uint8)).shape)
    except Exception as error:  # the user's code may raise anything
        raise ValueError(f"the expert {name!r} cannot be used: {one_line(error)}") from error
    if not isinstance(expert, nn.Module) or shape != (2, 1):
        raise ValueError(f"the expert {name!r} must be a torch.nn.Module that returns [n, 1]")
    return expert
