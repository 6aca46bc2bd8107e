"""What the heads should say about each image: model labels, but for people's own ratings."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from iqa_training.damage import LABELS, TONE_LABELS

Table = dict[str, Tensor]
"""One row an image, with the columns that `features.make_features` writes."""
CELL_COLUMNS = ("cells", "cell_similarity", "cell_labels", "probabilities", "wanted_cells")

# HaarPSI is about linear in people's ratings, but minds a change of gain more than they do.
_HARSHNESS, _TONE_HARSHNESS = 1.5, 0.75
# It also levels off under heavy damage, where a worse image must still score lower.
_SEVERITY_COST = 0.15
# And it hardly minds blur in a smooth scene, though a missed focus is a fault there too.
_BLUR_BY_SIZE = 0.5
# Damage masks small differences between good scenes.
_GOOD_SCENE, _MASKED_DIFFERENCE, _MASKING = 0.78, 0.12, 0.6

_FAULTLESS_FROM, _FAULTY_UP_TO = 0.68, 0.40
_CAMERA_FAULTS = ("blur", "motion_blur", "noise", *TONE_LABELS)


def add_targets(table: Table) -> Table:
    """The wanted quality of each image and cell, from 0 to 1."""
    labels = table["cell_labels"].float()
    tone_share = labels[..., _positions(TONE_LABELS)].sum((1, 2)) / (
        labels[..., 1:].sum((1, 2)) + 1e-6
    )
    harshness = (_HARSHNESS + tone_share * (_TONE_HARSHNESS - _HARSHNESS))[:, None]
    similarity = torch.cat([table["similarity"][:, None], table["cell_similarity"].float()], 1)
    similarity = similarity * _blur_correction(table)[:, None]
    kept = similarity.clamp(max=1) ** harshness * (1 - _SEVERITY_COST * table["severity"][:, None])
    rating = table["rating"][:, None]
    difference = (_GOOD_SCENE - rating).clamp(-_MASKED_DIFFERENCE, _MASKED_DIFFERENCE)
    scene = rating + _MASKING * difference * (2.5 * (1 - kept)).clamp(max=1)
    wanted = kept * scene
    return table | {
        "wanted": wanted[:, 0],
        "wanted_cells": wanted[:, 1:],
    }


def diagnosis_loss(table: Table, logits: Tensor) -> Tensor:
    """Cross-entropy for each image, as far as its faults are known.

    Nobody has named a real photo's faults. A well-rated one is taken to have none, and a badly
    rated one to have some fault that a camera makes; added damage counts where it is plain.
    """
    log_probabilities, labels = logits.log_softmax(-1), table["cell_labels"].float()
    named = -(labels * log_probabilities).sum(-1).mean(1)
    is_faultless = (table["rated_by_people"] == 0) | (table["rating"] >= _FAULTLESS_FROM)
    plainly_damaged = (1 - labels[..., 0].mean(1) > 0.9) & (table["similarity"] < 0.75)
    of_camera = log_probabilities[..., _positions(_CAMERA_FAULTS)].exp().sum(-1).mean(1)
    of_camera_or_none = of_camera + log_probabilities[..., 0].exp().mean(1)
    unnamed = (
        -torch.where(table["rating"] <= _FAULTY_UP_TO, of_camera, of_camera_or_none)
        .clamp_min(1e-6)
        .log()
    )
    unnamed = unnamed * (table["similarity"] == 1)
    return torch.where(
        is_faultless, named, torch.where(plainly_damaged, 0.5 * named, 0.3 * unnamed)
    )


def distance(error: Tensor, quadratic_within: float = 0.08) -> Tensor:
    return functional.smooth_l1_loss(
        error, torch.zeros_like(error), reduction="none", beta=quadratic_within
    )


def _blur_correction(table: Table) -> Tensor:
    """Moves a blurred good picture's similarity towards the usual one for that much blur."""
    shares = table["cell_labels"][:, 0, 1:].float()
    correction = torch.ones(len(shares))
    is_comparable = (
        (table["rating"] >= _FAULTLESS_FROM)
        & (table["severity"] > 0)
        & (table["scale"][:, 0] < 0.5)
    )
    for position in _positions(("blur", "motion_blur")):
        rows = is_comparable & (shares[:, position - 1] > 0) & ((shares > 0).sum(1) == 1)
        if rows.sum() > 50:
            severity, logs = (
                table["severity"][rows].numpy(),
                table["similarity"][rows].log().numpy(),
            )
            usual = np.polyval(np.polyfit(severity, logs, 3), severity)
            correction[rows] = torch.tensor(np.exp(_BLUR_BY_SIZE * (usual - logs))).float()
    return correction


def _positions(labels: tuple[str, ...]) -> list[int]:
    return [LABELS.index(label) for label in labels]
