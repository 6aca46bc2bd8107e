"""Comparing the strips of a joined ladder by their mean scores, as a reader of its map would."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from iqa_training.default.features import JOINED_KINDS, KINDS, PARTIAL
from iqa_training.default.targets import Table

_SAME_LABEL, _PLAIN_GAP, _SAFE_LEAD = 1e-3, 0.01, 0.03
_LEAST_CELLS = 3  # a cell that spans two strips has a label of its own


def is_joined(table: Table) -> Tensor:
    kinds = table["kind"].new_tensor([KINDS.index(kind) for kind in JOINED_KINDS])
    return torch.isin(table["kind"], kinds) & (table["role"] == PARTIAL)


def strip_leads(table: Table, cell_scores: Tensor) -> tuple[Tensor, Tensor]:
    """For each pair of cells in each joined ladder: how far the first one's strip scores above the
    second's, and whether it should."""
    rows = is_joined(table)
    wanted = table["wanted_cells"][rows]
    wanted_leads = wanted[:, :, None] - wanted[:, None]
    in_one_strip = (wanted_leads.abs() < _SAME_LABEL).float()
    sizes = in_one_strip.sum(2, keepdim=True)
    means = in_one_strip @ cell_scores[rows][..., None] / sizes
    is_inner = sizes >= _LEAST_CELLS
    return means - means.mT, (wanted_leads > _PLAIN_GAP) & is_inner & is_inner.mT


def strip_disorder(table: Table, cell_scores: Tensor) -> Tensor:
    """A loss, summed over the joined ladders, for strips that are out of order or nearly so."""
    leads, should_lead = strip_leads(table, cell_scores)
    costs = softplus(-leads, 1 / _SAFE_LEAD) * should_lead
    return (costs.sum((1, 2)) / should_lead.sum((1, 2)).clamp_min(1)).sum()
