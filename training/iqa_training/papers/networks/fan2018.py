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
from iqa_training.papers.network import PatchNetwork, Stage
from iqa_training.papers.networks.contrast import LocalContrast
from iqa_training.papers.networks.layers import (
    GreyConvolution,
    fully_connected,
    global_max,
    global_mean,
)
from iqa_training.papers.options import (
    AS_IN_EVERY_PAPER,
    Alignment,
    Options,
    Published,
    Rate,
    Share,
    TestShare,
)
from iqa_training.papers.patches import Batch, Patches

_PATCH, _KERNELS = 32, 50
_STORED_RANK = 128

# Table 1: whether it has two 3 x 3 convolutions in place of one 7 x 7, and its width.
_CLASSIFIERS = {"A": (False, 400), "B": (False, 800), "C": (True, 400), "D": (True, 800)}

_FIGURE_4 = {"classifier": "D", "pooling": "none", "other_damage": 0}
VERSION_1 = _FIGURE_4 | {"alignment": 8, "batch": 32, "loss": "l2", "rate": 5e-4}
"""The options that made `fan2018@1`, in 900 steps."""
# Section III. Equation 6 takes the norm of one number, which is its absolute value. The paper gives
# no batch size, momentum, length or law of decay: those are of Kang et al., whom it follows.
PUBLISHED = Published(
    AS_IN_EVERY_PAPER
    | _FIGURE_4
    | {"optimiser": "sgd", "rate": 0.01, "weight_decay": 5e-4, "loss": "l1"}
    | {"schedule": "exponential", "epochs": 40},
    splits=1,
)


class FanOptions(Options, frozen=True, kw_only=True):
    """Each expert takes `batch` patches in a step, and the classifier twice as many."""

    classifier: Literal["A", "B", "C", "D", "none"] = "B"
    """Of table 1. With `none`, one expert learns every distortion: the paper's IQA-SCNN."""
    pooling: Literal["max+average", "none"] = "max+average"
    """What the hidden layers get of each map. With `none`, all of its 13 x 13 positions."""
    other_damage: Share = 0.25
    """The share of an expert's patches that are drawn from all distortions, and not its own."""
    groups: str = ""
    """Distortions that share an expert, such as `jpeg+jpeg2000,blur+transmission`."""
    own_experts: str = ""
    """Such as `blur=my_module:Sharpness`: a `torch.nn.Module` class that replaces a CNN."""

    rate: Rate = 2e-3
    alignment: Alignment = 1
    validation: Share = 5 / 29
    test: TestShare = 5 / 29


class Fan2018(PatchNetwork):
    """Figure 3: a distortion type classifier, and an expert for each type."""

    citation = "Fan et al. 2018"
    default_steps = 1500
    options: FanOptions

    def __init__(self, options: FanOptions, labels: tuple[str, ...]) -> None:
        if options.pooling != "none" and options.batch < 2:
            raise ValueError(f"pooling={options.pooling} needs a batch of 2 or more")
        contrast, pooled = LocalContrast(_PATCH), options.pooling != "none"
        super().__init__(options, contrast.side, _PATCH, 4 * _KERNELS * _PATCH**2)
        self.contrast = contrast
        self.classifier: nn.Sequential | None = None
        self.groups: list[list[int]] = []
        if options.classifier == "none":
            if options.groups or options.own_experts:
                raise ValueError("groups and own_experts need a classifier")
            self.experts = nn.ModuleList([_Expert(pooled)])
            return
        if len(labels) < 2:
            raise ValueError("the classifier needs two distortions or more; set classifier=none")
        self.labels = labels
        self.classifier = _cnn(*_CLASSIFIERS[options.classifier], len(labels), pooled)
        self.groups = _group(labels, options.groups)
        expert_of = {label: n for n, group in enumerate(self.groups) for label in group}
        self.fusion = Fusion(
            expert_of_label=tuple(expert_of[label] for label in range(len(labels))),
            probabilities_of="image",
        )
        self.experts = nn.ModuleList(_Expert(pooled) for _ in self.groups)
        for entry in filter(None, options.own_experts.split(",")):
            label, _, name = entry.partition("=")
            self.experts[expert_of[_number(label, labels)]] = _own_expert(name, self.side)

    def forward(self, pixels: Tensor) -> Tensor:
        """[n, experts]."""
        normalised = self.contrast(pixels)
        scores = [e(normalised if isinstance(e, _Expert) else pixels) for e in self.experts]
        return torch.cat(scores, 1)

    def probabilities(self, pixels: Tensor) -> Tensor:
        """[n, distortions], each row summing to 1."""
        assert self.classifier is not None
        return functional.softmax(self.classifier(self.contrast(pixels)), 1)  # equation 4

    def loss(self, patches: Patches, step: int, rng: Generator) -> Tensor:
        """The networks share no weights, so the sum of their losses trains each on its own."""
        losses = []
        if self.classifier is not None:
            batch = patches.batch(step, rng, 2 * self.options.batch)
            logits = self.classifier(self.contrast(batch.pixels))
            losses.append(functional.cross_entropy(logits, batch.label))
        subsets = [patches.with_labels(group) for group in self.groups] or [patches]
        for expert, subset in zip(self.experts, subsets, strict=True):
            batch = self._expert_batch(subset, patches, step, rng)
            view = self.contrast(batch.pixels) if isinstance(expert, _Expert) else batch.pixels
            losses.append(self.error(expert(view), batch.quality))  # equation 6
        return torch.stack(losses).sum()

    def _expert_batch(self, own: Patches, every: Patches, step: int, rng: Generator) -> Batch:
        """An expert that knows only its own damage is lost when the classifier sends it other."""
        others = int(self.options.other_damage * self.options.batch)
        batch = own.batch(step, rng, self.options.batch - others)
        return batch.joined(every.draw(rng, others)) if others else batch

    def image_score(self, pixels: Tensor) -> Tensor:
        """Equation 8."""
        if self.classifier is None:
            return super().image_score(pixels)
        scores = self(pixels).mean(0)[list(self.fusion.expert_of_label or ())]
        return torch.sum(scores * self.probabilities(pixels).mean(0))

    def compact(self, examples: Tensor) -> None:
        """Layers that take 8,450 inputs hold nine tenths of the weights."""
        if self.options.pooling != "none":
            return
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
    def __init__(self, pooled: bool) -> None:
        super().__init__(
            *_cnn(deep=False, width=400, outputs=1, pooled=pooled), nn.Sigmoid()
        )  # equation 5


class _Flatten(nn.Module):
    def forward(self, maps: Tensor) -> Tensor:
        return maps.permute(0, 2, 3, 1).flatten(1)  # the order that they have in memory


class _Pool(nn.Module):
    """Weights for each position learn where JPEG's blocks lie, and miss any that lie elsewhere."""

    def __init__(self) -> None:
        super().__init__()
        self.standardise = nn.BatchNorm1d(2 * _KERNELS)

    def forward(self, maps: Tensor) -> Tensor:
        pooled = torch.cat([global_max(maps), global_mean(maps)], 1)
        features: Tensor = self.standardise(pooled.float())
        return features


def _cnn(deep: bool, width: int, outputs: int, pooled: bool) -> nn.Sequential:
    """Figure 4. Both kinds of trunk leave 50 maps of 13 x 13."""
    trunk: list[nn.Module] = [GreyConvolution(_KERNELS, 3 if deep else 7), nn.MaxPool2d(2)]
    if deep:
        trunk.append(nn.Conv2d(_KERNELS, _KERNELS, 3))
    trunk.append(_Pool() if pooled else _Flatten())
    return nn.Sequential(
        *trunk, *fully_connected(_KERNELS * (2 if pooled else 13**2), width, outputs)
    )


def _group(labels: tuple[str, ...], option: str) -> list[list[int]]:
    groups = [
        [_number(n, labels) for n in group.split("+")] for group in option.split(",") if group
    ]
    grouped = [number for group in groups for number in group]
    if len(set(grouped)) < len(grouped):
        raise ValueError(f"groups={option} names a distortion twice")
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
