"""The kernel ridge head's layers. `train/kernel_ridge.py` fits them, after the experts."""

import torch
from torch import Tensor, nn


class KernelRidge(nn.Module):
    """Predicts a photo's rating with a linear kernel plus an RBF kernel to some landmark photos."""

    share: Tensor
    """The greatest share that the rating has in a score."""
    gate_offset: Tensor
    """Added to the logit that an image is a camera's photo."""
    phone_error: Tensor
    """How much larger the errors are on phone photos, as a ratio."""

    def __init__(self, features: int, directions: int, landmarks: int) -> None:
        super().__init__()
        self.directions = nn.Linear(features, directions)
        self.landmarks = nn.Linear(directions, landmarks)
        # A rating on BIQ2021's scale, the shift to LIVE Challenge's, and the latter's logit.
        self.linear, self.of_kernel = nn.Linear(features, 3), nn.Linear(landmarks, 3)
        # These biases stay 0. Without one, a layer is exported under another name, in float32.
        nn.init.zeros_(self.directions.bias)
        nn.init.zeros_(self.of_kernel.bias)
        self.register_buffer("share", torch.zeros(1))
        self.register_buffer("gate_offset", torch.zeros(1))
        self.register_buffer("phone_error", torch.ones(1))

    def kernel(self, features: Tensor) -> Tensor:
        """Compute exp(-distance²) to each landmark, whose weights are twice its position."""
        position = self.directions(features)
        return torch.exp(self.landmarks(position) - (position * position).sum(-1, keepdim=True))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the rating, and a factor on the expected error."""
        outputs = self.linear(features) + self.of_kernel(self.kernel(features))
        is_phone = outputs[..., 2:].sigmoid()
        rating = outputs[..., :1] + is_phone * outputs[..., 1:2]
        return rating, 1 - is_phone + is_phone * self.phone_error


class BackboneRidge(nn.Module):
    """`large`'s second head, which reads a backbone's features after the image's own."""

    mean: Tensor
    deviation: Tensor
    """Of the backbone's features."""

    def __init__(self, ridge: KernelRidge, backbone_size: int) -> None:
        super().__init__()
        self.ridge = ridge
        """Its `share` is that of its rating, beside the first head's."""
        self.register_buffer("mean", torch.zeros(backbone_size))
        self.register_buffer("deviation", torch.ones(backbone_size))

    def join(self, features: Tensor, backbone: Tensor) -> Tensor:
        return torch.cat([features, (backbone - self.mean) / self.deviation], -1)
