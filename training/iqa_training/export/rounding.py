"""Rounding linear layers' weights to 7 bits so that their outputs change least.

Each weight's error is made up for by the weights not yet rounded, as in GPTQ (Frantar et al. 2023).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

INT8_STEPS = 64
"""Steps from zero to a filter's largest weight, as ONNX Runtime's reduced range has them."""

_DAMPING = 0.002


@contextmanager
def rounding_weights(network: nn.Module) -> Iterator[None]:
    """Each linear layer is rounded in place as examples pass through it. Quantising the exported
    graph then finds every weight already on its grid."""

    def before(layer: nn.Linear, inputs: tuple[Tensor]) -> None:
        rows = inputs[0]
        mean = rows.mean(0)
        rounded = _round(layer.weight, (rows - mean).T @ (rows - mean))
        layer.bias.add_((layer.weight - rounded) @ mean)
        layer.weight.copy_(rounded)

    layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
    hooks = [layer.register_forward_pre_hook(before) for layer in layers]
    yield
    for hook in hooks:
        hook.remove()


def _round(weight: Tensor, covariance: Tensor) -> Tensor:
    step = weight.abs().amax(1, keepdim=True).clamp_min(1e-20) / INT8_STEPS
    steps = (weight / step).T.contiguous()
    largest = torch.where(steps.abs() > INT8_STEPS - 1e-3, steps.round(), 0)  # they fix the grid
    damped = covariance.double() + _DAMPING * covariance.diag().mean() * torch.eye(len(steps))
    carry = torch.linalg.cholesky(torch.linalg.inv(damped), upper=True).float()
    for n in range(len(steps)):
        rounded = torch.where(
            largest[n] != 0, largest[n], steps[n].round().clamp(-INT8_STEPS, INT8_STEPS)
        )
        steps[n + 1 :].addr_(carry[n, n + 1 :], (rounded - steps[n]) / carry[n, n])
        steps[n] = rounded
    return steps.T * step
