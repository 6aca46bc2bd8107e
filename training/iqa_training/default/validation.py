"""Figures on the held-out scenes, by which settings are chosen, and the interval's calibration."""

import torch
from torch import Tensor

from iqa_training.default.features import HARMLESS, KINDS, LADDER, ORIGINAL
from iqa_training.default.heads import Experts
from iqa_training.default.strips import strip_leads
from iqa_training.default.targets import Table
from iqa_training.default.train_heads import in_parts, predict
from iqa_training.evaluation.statistics import srocc

COVERAGE = 0.9
"""The share of ratings that an interval is to hold."""


@torch.no_grad()
def validate(table: Table, experts: Experts) -> dict[str, float]:
    """`spread_gain` scales the experts' spread to hold 9 in 10 of the held-out ratings."""
    predictions = [predict(experts, part) for part in in_parts(table)]
    scores, cells, spreads = (torch.cat([made[n] for made in predictions]) for n in (0, 1, 3))
    leads, should_lead = strip_leads(table, cells)
    wanted, role = table["wanted"], table["role"]
    errors = (scores - wanted).abs()
    is_rated = (table["kind"] == KINDS.index("rated")) & (role == ORIGINAL)
    is_clean = table["kind"] == KINDS.index("clean")
    damaged = is_clean & (role == LADDER)
    labels = table["cell_labels"].float().mean(1)
    diagnoses = table["probabilities"].float().mean(1).argmax(1)
    is_plain = damaged & (labels[:, 1:].amax(1) > 0.95) & (table["similarity"] < 0.85)
    is_step = (role[1:] == LADDER) & (table["similarity"].diff() < -0.05)

    def rank_correlation(a: Tensor, b: Tensor, rows: Tensor) -> float:
        return srocc(a[rows].numpy(), b[rows].numpy())

    def share(hits: Tensor, rows: Tensor) -> float:
        return float(hits[rows].float().mean())

    return {
        "rated_srocc": rank_correlation(scores, wanted, is_rated),
        "damaged_srocc": rank_correlation(scores, wanted, damaged),
        "damage_named": share(diagnoses == labels.argmax(1), is_plain),
        "clean_called_clean": share(diagnoses == 0, is_clean & (role == ORIGINAL)),
        "steps_that_lower": share(scores.diff() < 0, is_step),
        "strip_pairs_in_order": share(leads > 0, should_lead),
        "harmless_change_points": 100 * share(scores.diff().abs(), role[:-1] == HARMLESS),
        "spread_error_srocc": rank_correlation(spreads, errors, is_rated),
        "spread_gain": 100 * float((errors / spreads)[is_rated].quantile(COVERAGE)),
    }
