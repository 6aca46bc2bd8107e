"""Rounding convolution weights to 7 bits so that their outputs change least.

Plain rounding moves ResNet-50's pooled features by half their spread between images. Here each
weight's error is made up for by the weights not yet rounded, as in GPTQ (Frantar et al. 2023).
"""

import torch
from torch import Tensor, nn

INT8_STEPS = 64
"""Steps from zero to a filter's largest weight, as ONNX Runtime's reduced range has them."""

_DAMPING = 0.002


@torch.no_grad()
def round_weights(network: nn.Module, examples: Tensor) -> None:
    """In place. Quantising the exported graph then finds every weight already on its grid."""

    def before(layer: nn.Conv2d, inputs: tuple[Tensor]) -> None:
        size, padding = layer.kernel_size, layer.kernel_size[0] // 2
        covariance = torch.zeros(2 * [layer.weight[0].numel()])
        for image in inputs[0]:
            windows = nn.functional.unfold(image, size, padding=padding, stride=layer.stride)
            covariance += windows @ windows.T
        layer.weight.copy_(_round(layer.weight.flatten(1), covariance).view_as(layer.weight))

    layers = [layer for layer in network.modules() if isinstance(layer, nn.Conv2d)]
    hooks = [layer.register_forward_pre_hook(before) for layer in layers]
    network.eval()(examples)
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
