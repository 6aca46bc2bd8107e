"""From all of a picture's cells to the statistics by which the heads know the whole."""

import torch
from torch import Tensor

from iqa_training.default.model.detail import FEATURES

STATISTICS = 4 * FEATURES
FLOOR = 1e-3
"""Keeps roots away from their infinite slope at zero."""


def cell_statistics(cells: Tensor, middle: Tensor, valid: Tensor | None = None) -> Tensor:
    """Each feature's mean, deviation, soft peak and mean near the middle.

    The peak finds the one sharp thing in a scene, and the middle says whether it is the subject.

    Args:
        cells: [cells, FEATURES].
        middle: [cells, 1], as the view `CELL_MIDDLE`.
        valid: [cells, 1], 0 for a cell to leave out.

    Returns:
        [1, STATISTICS].
    """
    valid = torch.ones_like(middle) if valid is None else valid
    evenly, near_middle = ((w / w.sum()).reshape(1, -1) for w in (valid, valid * middle))
    # `mm` is exported as a Gemm with no weights, which TensorRT is told to keep in fp32.
    mean, squares = evenly.mm(cells), cells * cells
    deviation = ((evenly.mm(squares) - mean * mean).relu() + FLOOR).sqrt()
    peak = (evenly.mm(squares * squares) + FLOOR).sqrt().sqrt()
    return torch.cat([mean, deviation, peak, near_middle.mm(cells)], -1)


def stabilised(statistics: Tensor) -> Tensor:
    """Take their roots, which are less skewed, with the middle as its difference from the mean."""
    roots = (statistics + FLOOR).sqrt()
    middle = roots[..., -FEATURES:] - roots[..., :FEATURES]
    return torch.cat([roots[..., :-FEATURES], middle], -1)
