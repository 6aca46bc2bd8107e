"""Cached features as a table, with one row for each image, and ways to pick rows."""

from enum import IntEnum

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from iqa_training.damage import BLUR_LABELS, LABELS

Table = dict[str, Tensor]
"""The columns that `features.make_features` and `targets.add_targets` write."""
BLURS = [LABELS.index(label) for label in BLUR_LABELS]
"""Their places in the column `cell_labels`."""
CELL_COLUMNS = ("cells", "cell_similarity", "cell_labels", "probabilities", "wanted_cells")


def rows_with(table: Table, *values: IntEnum) -> Tensor:
    """Which rows have one of these roles, kinds or raters. Each type has a column of its name."""
    column = table[type(values[0]).__name__.lower()]
    return torch.isin(column, column.new_tensor(values))


def group_rows(table: Table) -> list[NDArray[np.intp]]:
    starts = table["starts_group"].nonzero().flatten().numpy()
    return np.split(np.arange(len(table["role"])), starts[1:])


def in_parts(table: Table, rows: int = 512) -> list[Table]:
    starts = range(0, len(table["role"]), rows)
    return [{key: column[n : n + rows] for key, column in table.items()} for n in starts]
