"""Cached features as a table with a row for each sample, in which a group's rows stay together."""

import torch
from torch import Tensor

from iqa_training.damage import KINDS
from iqa_training.damage.masks import MASKS
from iqa_training.default.model.heads import Inputs

Table = dict[str, Tensor]
"""The columns that `features.make_features` and `targets.add_targets` write."""
CELL_COLUMNS = ("cells", "middle", "cell_labels", "cell_targets", "probabilities")


def has_mask(table: Table, *masks: str) -> Tensor:
    return torch.isin(table["mask"], table["mask"].new_tensor([*map(list(MASKS).index, masks)]))


def has_kind(table: Table, *kinds: str) -> Tensor:
    return torch.isin(table["kind"], table["kind"].new_tensor([*map(KINDS.index, kinds)]))


def related_rows(table: Table, column: str) -> Tensor:
    """Find each row's `base` or `previous` row. A group's first row is its own."""
    return (
        torch.arange(len(table[column]), device=table[column].device)
        + table[column]
        - table["place"]
    )


def select(table: Table, rows: Tensor | slice) -> Table:
    return {key: column[rows] for key, column in table.items()}


def chunks(table: Table, rows: int = 512) -> list[Table]:
    return [select(table, slice(n, n + rows)) for n in range(0, len(table["cells"]), rows)]


def inputs_of(table: Table) -> Inputs:
    middle = table["middle"]
    image = (table[key][:, None].float() for key in Inputs._fields[3:] if key in table)
    return Inputs(table["cells"].float(), middle, torch.ones_like(middle) / middle.shape[1], *image)
