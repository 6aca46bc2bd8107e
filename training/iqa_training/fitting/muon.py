"""Muon (Jordan et al. 2024) for convolutions, with AdamW for all else, as one optimiser.

PyTorch's own Muon takes two-dimensional weights only.
"""

from typing import Any

import torch
from torch import Tensor, nn

_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_MOMENTUM = 0.93
_LEAST_CHANNELS = 32


class MuonAdamW(torch.optim.AdamW):
    """Muon takes the weights of `network`'s convolutions that have 32 or more outputs."""

    def __init__(self, network: nn.Module, weight_decay: float) -> None:
        matrices = {
            layer.weight: None
            for layer in network.modules()
            if isinstance(layer, nn.Conv2d) and layer.out_channels >= _LEAST_CHANNELS
        }
        others = [parameter for parameter in network.parameters() if parameter not in matrices]
        groups: list[dict[str, Any]] = [{"params": list(matrices)}, {"params": others}]
        super().__init__(groups, weight_decay=weight_decay, fused=True)

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        group = self.param_groups[0]
        for weight in group["params"]:
            # Under AdamW's names, so that its checkpoints hold this state too.
            state = self.state[weight] or {"step": torch.zeros(()), "exp_avg": 0 * weight}
            self.state[weight] = state
            momentum = state["exp_avg"].lerp_(weight.grad, 1 - _MOMENTUM)
            update = _orthogonalise(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
            size = 0.2 * max(update.shape) ** 0.5  # that of AdamW's steps
            weight.mul_(1 - group["lr"] * group["weight_decay"])
            weight.sub_(update.reshape(weight.shape), alpha=group["lr"] * size)
            weight.grad = None
        super().step()


def _orthogonalise(matrix: Tensor) -> Tensor:
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
