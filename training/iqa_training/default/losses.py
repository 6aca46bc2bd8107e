"""The heads' losses, term by term. recipe.toml weighs each term, and says what it is for."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from iqa_training.damage import LABELS
from iqa_training.default.groups import Kind, Role
from iqa_training.default.prediction import Prediction
from iqa_training.default.scenes import Rater
from iqa_training.default.table import BLURS, Table, rows_with

Terms = dict[str, Tensor]

_PLAIN_GAP = 0.05  # between two wanted scores
_GRAIN_GAP = 0.03  # the least by which added noise is to lower a cell
_USUAL_EXPERTS = [LABELS.index(label) for label in ("none", "blur", "motion_blur", "noise")]
_WHOLE = (Role.STEP, Role.UNRELATED)
_IN_PARTS = (Role.PATCHED, Role.MISSED, Role.COLLAGE, Role.SPECKS)
_UNSCORED = (Role.SPECKS, Role.REFOCUSED)  # only their cells have labels
_AS_IT_IS = (Role.ORIGINAL, Role.HARMLESS)


class PhoneScale(nn.Module):
    """A learnt line from our scale, which is BIQ2021's, to LIVE Challenge's.

    Two crowds do not rate alike. Without this the model would have to guess each photo's set.
    """

    def __init__(self) -> None:
        super().__init__()
        self.line = nn.Parameter(torch.zeros(2))

    def forward(self, scores: Tensor, batch: Table) -> Tensor:
        shift = self.line[0] * (scores - 0.5) + self.line[1]
        return scores + shift * rows_with(batch, Rater.LIVE_CHALLENGE)


def classifier_terms(logits: Tensor, batch: Table) -> Terms:
    """Cross-entropies, as far as each image's faults are known. `logits` are for each cell."""
    logs, labels = logits.log_softmax(-1), batch["cell_labels"].float()
    of_damage, unharmed = -(labels[..., 1:] * logs[..., 1:]).sum(-1), labels[..., 0]
    chance = batch["own_fault_chance"][:, None]
    of_none = -unharmed * (1 - chance) * logs[..., 0]
    allowed = (logs.exp() * batch["own_fault_labels"][:, None]).sum(-1)
    of_own = -unharmed * chance * allowed.clamp_min(1e-6).log()
    # On a poor photo, what we added may be the lesser fault.
    named = (of_damage * (1 - 0.7 * chance) + of_none).mean(1)
    with_own = named + of_own.mean(1)
    is_unharmed = rows_with(batch, *_AS_IT_IS, Role.BACKDROP)
    is_judged_by_people = is_unharmed & ~rows_with(batch, Rater.MODEL)
    return {
        "added_damage": _mean(with_own, rows_with(batch, *_WHOLE)),
        "local_damage": _mean(named, rows_with(batch, *_IN_PARTS) & ~_like_a_backdrop(batch)),
        "faultless": _mean(with_own, is_unharmed & ~is_judged_by_people),
        "own_faults": _mean(with_own, is_judged_by_people),
    }


def expert_terms(made: Prediction, batch: Table) -> Terms:
    errors = made.images - batch["wanted"]
    laplace = made.spreads.log() + errors.detach().abs() / made.spreads
    # Slight damage leaves a photo what it was; heavy damage makes it a thing of the lab.
    is_photo = ~rows_with(batch, Rater.MODEL) & ~rows_with(batch, Kind.CUTOUT)
    of_camera = is_photo * ((batch["similarity"] - 0.7) / 0.25).clamp(0, 1)
    of_camera *= ~rows_with(batch, Role.PATCHED, Role.BACKDROP, Role.MISSED, Role.REFOCUSED)
    return {
        **_score_terms(errors, batch),
        **_group_terms(made, errors, batch),
        **_map_terms(made, batch),
        "doubt": _mean(laplace, ~rows_with(batch, *_UNSCORED)),
        "camera": functional.binary_cross_entropy_with_logits(made.camera_odds, of_camera),
    }


def is_rated(batch: Table) -> Tensor:
    """The rows whose wanted score is people's own."""
    return rows_with(batch, *_AS_IT_IS) & ~rows_with(batch, Rater.MODEL)


def distance(error: Tensor, quadratic_within: float = 0.08) -> Tensor:
    return functional.smooth_l1_loss(
        error, torch.zeros_like(error), reduction="none", beta=quadratic_within
    )


def _score_terms(errors: Tensor, batch: Table) -> Terms:
    sizes, is_backdrop = distance(errors), rows_with(batch, Role.BACKDROP)
    is_lab_damage = rows_with(batch, Role.STEP) & rows_with(batch, Rater.MODEL)
    is_missed = rows_with(batch, Role.MISSED)
    is_counted = is_rated(batch) | is_lab_damage | is_backdrop | is_missed
    is_unknown = rows_with(batch, *_UNSCORED) | _like_a_backdrop(batch)
    return {
        "ratings": _mean(sizes, is_rated(batch)),
        "damaged": _mean(sizes, is_lab_damage),
        "backdrops": _mean(distance(errors, 0.03), is_backdrop),
        "missed_subjects": _mean(sizes, is_missed),
        "other_scores": _mean(sizes, ~(is_counted | is_unknown)),
    }


def _group_terms(made: Prediction, errors: Tensor, batch: Table) -> Terms:
    """Between each row and the next. They show one scene, so the scene's own error cancels."""
    follows = batch["starts_group"][1:] == 0
    is_step, wanted_change = rows_with(batch, Role.STEP)[1:] & follows, batch["wanted"].diff()
    is_twin = rows_with(batch, Kind.REFOCUSED, Kind.SMUDGED, Kind.SPOTTED)[1:] & follows
    wrong_way = (made.images.diff() - wanted_change.clamp_min(-0.03)).relu()
    # Two shots may get different diagnoses, so the order must hold whichever experts judge them.
    usual = made.experts[..., _USUAL_EXPERTS]
    low, high = usual.amin(-1), usual.amax(-1)
    wanted_gaps = batch["wanted_cells"].diff(dim=0)
    twins = _shortfall(
        torch.where(wanted_gaps > 0, low[1:] - high[:-1], high[1:] - low[:-1]), wanted_gaps
    )
    is_grain = is_step & rows_with(batch, Kind.GRAINY)[1:]
    return {
        "steadiness": _mean(distance(errors.diff(), 0.02), rows_with(batch, Role.HARMLESS)[:-1]),
        "step_size": _mean(distance(errors.diff(), 0.03), is_step),
        "step_order": _mean(wrong_way, is_step & (wanted_change < -0.005)),
        "twin_cells": _mean(twins, is_twin),
        "grain": _mean((made.images.diff() + 2 * _GRAIN_GAP).relu(), is_grain),
        "grain_cells": _mean((made.cells.diff(dim=0) + _GRAIN_GAP).relu().mean(1), is_grain),
    }


def _map_terms(made: Prediction, batch: Table) -> Terms:
    wanted = batch["wanted_cells"]
    is_uneven = rows_with(batch, *_IN_PARTS, Role.BACKDROP, Role.REFOCUSED)
    # A faultless picture's soft parts are not marked, and a rating says nothing of single cells.
    emphasis = torch.where(is_uneven, 2.0, torch.where(rows_with(batch, *_AS_IT_IS), 0.15, 0.4))
    emphasis *= ~is_rated(batch)
    specialists = batch["cell_labels"] * distance(made.experts - wanted[..., None])
    return {
        "maps": (emphasis * distance(made.cells - wanted).mean(1)).mean(),
        # Cells are in random order, so neighbours are a sample of an image's pairs.
        "map_order": _mean(_shortfall(made.cells.diff(), wanted.diff()), is_uneven),
        "specialists": _mean(specialists.sum(-1).mean(1), ~is_rated(batch)),
    }


def _like_a_backdrop(batch: Table) -> Tensor:
    """Pictures that are mostly blurred, but sharp in some chance place. That may be where a subject
    would stand before a soft background, so they are left to the roles that know."""
    shares = batch["cell_labels"].float().mean(1)
    is_mixed = (shares[:, BLURS].sum(1) > 0.5) & (shares[:, 0] > 0.1)
    return is_mixed & rows_with(batch, Role.PATCHED, Role.COLLAGE)


def _shortfall(gaps: Tensor, wanted_gaps: Tensor) -> Tensor:
    """For each image, how far its cells are from showing the gaps that should be plain."""
    missing = (_PLAIN_GAP - gaps * wanted_gaps.sign()).relu()
    return (missing * (wanted_gaps.abs() > _PLAIN_GAP)).mean(1)


def _mean(values: Tensor, rows: Tensor) -> Tensor:
    """Over the whole batch, so that a term counts by how many rows it applies to."""
    return (values * rows).mean()
