"""Figures on the held-out scenes, by which settings are chosen, and the interval's calibration."""

import numpy as np
import torch
from torch import Tensor

from iqa_training.damage import LABELS
from iqa_training.default.groups import LARGE_PHOTOS, Kind, Role
from iqa_training.default.heads import Experts
from iqa_training.default.prediction import Prediction, predict
from iqa_training.default.table import Table, in_parts, rows_with
from iqa_training.default.targets import plainly_blown, plainly_dark
from iqa_training.evaluation.statistics import srocc

COVERAGE = 0.9
"""The share of ratings that an interval is to hold."""
MOST_REACH = 25.0
"""In points. A wider interval would say nothing."""


@torch.no_grad()
def validate(table: Table, experts: Experts) -> dict[str, float]:
    """`spread_gain` scales the experts' spread to hold 9 in 10 of the held-out ratings."""
    parts = (predict(experts, part) for part in in_parts(table))
    made = Prediction(*map(torch.cat, zip(*parts, strict=True)))
    return _scores(table, made) | _diagnoses(table) | _intervals(table, made)


def _scores(table: Table, made: Prediction) -> dict[str, float]:
    wanted, changes = table["wanted"], made.images.diff()
    follows_step = rows_with(table, Role.STEP)[1:]
    gaps = table["wanted_cells"].diff(dim=0)
    is_twin = rows_with(table, Role.REFOCUSED)[1:] & (table["starts_group"][1:] == 0)
    is_shrunk = rows_with(table, *LARGE_PHOTOS) & rows_with(table, Role.HARMLESS)
    is_harmless = rows_with(table, Role.HARMLESS) & ~is_shrunk

    def rank_correlation(kind: Kind, role: Role) -> float:
        rows = rows_with(table, kind) & rows_with(table, role)
        return srocc(made.images[rows].numpy(), wanted[rows].numpy())

    return {
        "rated_srocc": rank_correlation(Kind.RATED, Role.ORIGINAL),
        "phone_srocc": rank_correlation(Kind.PHONE, Role.ORIGINAL),
        "damaged_srocc": rank_correlation(Kind.CLEAN, Role.STEP),
        "cutout_srocc": rank_correlation(Kind.CUTOUT, Role.STEP),
        "steps_that_lower": _mean(changes < 0, follows_step & (table["similarity"].diff() < -0.05)),
        "grain_that_lowers": _mean(changes < 0, follows_step & rows_with(table, Kind.GRAINY)[1:]),
        "sharper_cells_higher": _mean(
            made.cells.diff(dim=0) * gaps > 0, is_twin[:, None] & (gaps.abs() > 0.05)
        ),
        "backdrop_points": 100 * _mean(made.images - wanted, rows_with(table, Role.BACKDROP)),
        "missed_points": 100 * _mean(made.images - wanted, rows_with(table, Role.MISSED)),
        "large_points": 100 * _mean(changes, is_shrunk[:-1]),
        "harmless_change_points": 100 * _mean(changes.abs(), is_harmless[:-1]),
    }


def _diagnoses(table: Table) -> dict[str, float]:
    labels, said = (table[key].float() for key in ("cell_labels", "probabilities"))
    diagnoses, rating = said.mean(1).argmax(1), table["rating"]
    is_original, is_real = rows_with(table, Role.ORIGINAL), rows_with(table, Kind.RATED, Kind.PHONE)
    is_clean, is_smudged = rows_with(table, Kind.CLEAN), rows_with(table, Kind.SMUDGED)[:, None]
    is_plain = is_clean & (labels.mean(1)[:, 1:].amax(1) > 0.95) & (table["similarity"] < 0.85)
    is_photo = rows_with(table, Kind.RATED, Kind.PHONE, Kind.DIM, Kind.SPOILT) & (rating < 0.7)
    return {
        "damage_named": _mean(diagnoses == labels.mean(1).argmax(1), is_plain),
        "clean_called_clean": _mean(diagnoses == 0, is_clean & is_original),
        "poor_with_fault": _mean(diagnoses > 0, is_real & (rating < 0.3)),
        "good_with_fault": _mean(diagnoses > 0, is_real & (rating > 0.7)),
        "dark_named": _mean(
            diagnoses == LABELS.index("underexposure"), is_photo & plainly_dark(table)
        ),
        "blown_named": _mean(
            diagnoses == LABELS.index("overexposure"), is_photo & plainly_blown(table)
        ),
        "missed_with_fault": _mean(diagnoses > 0, rows_with(table, Role.MISSED)),
        "backdrops_with_fault": _mean(diagnoses > 0, rows_with(table, Role.BACKDROP)),
        "smudged_cells_found": _mean(said[..., 0] < 0.5, is_smudged & (labels[..., 0] < 0.1)),
        "other_cells_blamed": _mean(said[..., 0] < 0.5, is_smudged & (labels[..., 0] > 0.9)),
    }


def _intervals(table: Table, made: Prediction) -> dict[str, float]:
    """The two rated sets count alike, so that the larger does not set the width for both."""
    misses = (made.images - table["wanted"]).abs() / made.spreads
    sets = {kind: rows_with(table, kind) for kind in (Kind.RATED, Kind.PHONE)}
    weights = torch.stack([rows / rows.sum() for rows in sets.values()]).sum(0)
    # No gain can bring in a rating that is out of reach.
    needed = misses.where(100 * misses * made.spreads <= MOST_REACH, misses.max())
    gain = float(
        np.quantile(needed.numpy(), COVERAGE, weights=weights.numpy(), method="inverted_cdf")
    )
    holds = (misses <= gain) & (100 * misses * made.spreads <= MOST_REACH)
    held = {f"{k.name.lower()}_interval_holds": _mean(holds, r) for k, r in sets.items()}
    return held | {"spread_gain": 100 * gain}


def _mean(values: Tensor, where: Tensor) -> float:
    return float(values[where].float().mean())
