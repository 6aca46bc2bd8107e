"""The kernel ridge head's layers. `train/kernel_ridge.py` fits them, after the experts."""

import torch
from torch import Tensor, nn

RATED_SETS = 4  # BIQ2021's three subsets, and LIVE Challenge


class KernelRidge(nn.Module):
    """Predicts a photo's rating with a linear kernel plus an RBF kernel to some landmark photos."""

    share: Tensor
    """The greatest share that the rating has in a score."""
    gate_offset: Tensor
    """Added to the logit that an image is a camera's photo."""
    error_ratios: Tensor
    """For each rated set, a factor on the expected error."""

    def __init__(self, features: int, directions: int, landmarks: int) -> None:
        super().__init__()
        self.directions = nn.Linear(features, directions)
        self.landmarks = nn.Linear(directions, landmarks)
        # The rating that each set would give, and then the logit of belonging to each.
        self.linear = nn.Linear(features, 2 * RATED_SETS)
        self.of_kernel = nn.Linear(landmarks, 2 * RATED_SETS)
        # These biases stay 0. Without one, a layer is exported under another name, in float32.
        nn.init.zeros_(self.directions.bias)
        nn.init.zeros_(self.of_kernel.bias)
        self.register_buffer("share", torch.zeros(1))
        self.register_buffer("gate_offset", torch.zeros(1))
        self.register_buffer("error_ratios", torch.ones(RATED_SETS))

    def kernel(self, features: Tensor) -> Tensor:
        """Compute exp(-distance²) to each landmark, whose weights are twice its position."""
        position = self.directions(features)
        return torch.exp(self.landmarks(position) - (position * position).sum(-1, keepdim=True))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the rating, and a factor on the expected error."""
        outputs = self.linear(features) + self.of_kernel(self.kernel(features))
        ratings, shares = outputs[..., :RATED_SETS], outputs[..., RATED_SETS:].softmax(-1)
        rating, ratio = ((x * shares).sum(-1, keepdim=True) for x in (ratings, self.error_ratios))
        return rating, ratio


class BackboneRidge(nn.Module):
    """`large`'s second head, which reads a backbone's features after the image's own."""

    mean: Tensor
    deviation: Tensor
    """Of the backbone's features."""
    shares: Tensor
    """Of its rating in the score of any picture, and in that of a camera's photo."""

    def __init__(self, ridge: KernelRidge, backbone_size: int) -> None:
        super().__init__()
        self.ridge = ridge
        self.register_buffer("shares", torch.zeros(2))
        self.register_buffer("mean", torch.zeros(backbone_size))
        self.register_buffer("deviation", torch.ones(backbone_size))

    def forward(self, features: Tensor, score: Tensor, is_camera: Tensor) -> Tensor:
        """Returns what to add to the default's `score`."""
        # Indexing `shares` would fold it into constants, and fine-tuning could not read it back.
        share = (torch.cat([1 - is_camera, is_camera], -1) * self.shares).sum(-1, keepdim=True)
        shift: Tensor = share * (self.ridge(features)[0] - score)
        return shift

    def join(self, features: Tensor, backbone: Tensor) -> Tensor:
        return torch.cat([features, (backbone - self.mean) / self.deviation], -1)
