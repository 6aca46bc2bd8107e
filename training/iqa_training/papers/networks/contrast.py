"""Local contrast normalisation: equation 1 of Kang et al., which Fu, Fan and Ma take over."""

import torch
from torch import Tensor, nn

RADIUS = 3
"""P and Q in the papers. A patch needs this many extra pixels on each side."""

_WINDOW = 2 * RADIUS + 1
_LUMA = (0.299, 0.587, 0.114)
_STABILISER = 6.0  # C, in grey levels; the papers give no value
_UNIT = 16  # grey levels; in this unit, squares neither overflow nor vanish in float16


class LocalContrast(nn.Module):
    """uint8 [n, patch + 6, patch + 6, 3] to grey [n, 1, patch, patch]: (I - mean) / (std + C).

    The usual E[I^2] - E[I]^2 cancels to noise in float16. Here a window's variance is the mean of
    its rows' variances plus the variance of its rows' means, so that only deviations are squared.
    """

    luma: Tensor
    window_mean: Tensor
    deviations: Tensor

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.patch, self.side = patch, patch + 2 * RADIUS
        picks = torch.stack([torch.eye(self.side)[:, k : k + patch] for k in range(_WINDOW)], 1)
        # Whole numbers, so that each column still sums to zero in float16.
        deviations = (_WINDOW * picks - picks.sum(1, keepdim=True)).flatten(1)
        luma = torch.kron(torch.eye(self.side), torch.tensor(_LUMA)[:, None])  # a row at a time
        self.register_buffer("luma", luma, persistent=False)
        self.register_buffer("window_mean", picks.mean(1), persistent=False)
        self.register_buffer("deviations", deviations, persistent=False)

    def forward(self, pixels: Tensor) -> Tensor:
        with torch.autocast(pixels.device.type, enabled=False):
            colour, middle = pixels.float() / _UNIT, self.side // 2
            # Small values keep more digits, and an offset changes nothing.
            colour = colour - colour[:, middle : middle + 1, middle : middle + 1, 1:2]
            grey = colour.reshape(-1, self.side, 3 * self.side) @ self.luma
            along_rows = self._deviations(grey)
            across_rows = self._deviations((grey @ self.window_mean).transpose(1, 2))
            variance = self.window_mean.T @ (along_rows * along_rows).mean(2)
            variance = variance + (across_rows * across_rows).mean(2).transpose(1, 2)
            centred = along_rows[:, RADIUS:-RADIUS, RADIUS]
            centred = centred + across_rows[:, :, RADIUS].transpose(1, 2)
            return (centred / (variance.sqrt() + _STABILISER / _UNIT))[:, None]

    def _deviations(self, rows: Tensor) -> Tensor:
        """[n, rows, 7, patch]: each pixel of each window along a row, less the window's mean."""
        return (rows @ self.deviations / _WINDOW).reshape(
            -1, int(rows.shape[1]), _WINDOW, self.patch
        )
