"""What the heads should say about each image: model labels, but for people's own ratings."""

import numpy as np
import torch
from torch import Tensor

from iqa_core.pipeline.preprocess import TONE_LEVELS
from iqa_training.damage import BLUR_LABELS, LABELS, TONE_LABELS
from iqa_training.default.groups import GOOD_PHOTOS, Kind
from iqa_training.default.scenes import Rater
from iqa_training.default.table import BLURS, Table, rows_with

# HaarPSI is about linear in people's ratings, but minds a change of gain more than they do.
_HARSHNESS, _TONE_HARSHNESS = 1.5, 0.75
# It also levels off under heavy damage, where a worse image must still score lower.
_SEVERITY_COST = 0.15
# And it hardly minds blur in a smooth scene, though a missed focus is a fault there too.
_BLUR_BY_SIZE = 0.5
# Damage masks small differences between good scenes.
_GOOD_SCENE, _MASKED_DIFFERENCE, _MASKING = 0.78, 0.12, 0.6

# Between these ratings the chance that a photo has a fault worth naming falls from 1 to 0.
_FAULTY_UP_TO, _FAULTLESS_FROM = 0.42, 0.69
_GOOD_RATING = 0.72
# A high rating hints that an exposure was meant. At these it surely was.
_LOW_KEY, _ON_WHITE = 1.0, 0.85
_LENS_AND_SENSOR = (*BLUR_LABELS, "noise")
_PHOTOS = (Kind.RATED, Kind.PHONE, Kind.SPOILT, Kind.LARGE, Kind.GRAINY, Kind.DIM, Kind.BLOWN)


def add_targets(table: Table) -> Table:
    """Adds the wanted quality of each image and cell, from 0 to 1, and the scene's own faults."""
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
    return table | {"wanted": wanted[:, 0], "wanted_cells": wanted[:, 1:]} | _own_faults(table)


def plainly_dark(table: Table) -> Tensor:
    """The median grey is under 20."""
    return _darker_than(table, 20) >= 0.5


def plainly_blown(table: Table) -> Tensor:
    """30% of the pixels are at 250 or more."""
    return _darker_than(table, 250) <= 0.7


def _own_faults(table: Table) -> Table:
    """The chance that a scene had a fault before we added any, and the labels that it may have.

    Nobody has named these. A low rating says that there is one, and the tones say whether it can
    be one of exposure, or must be. The classifier picks among the rest by their likeness to damage
    that it knows.
    """
    rating, is_empty = table["rating"], rows_with(table, Kind.EMPTY)
    chance = ((_FAULTLESS_FROM - rating) / (_FAULTLESS_FROM - _FAULTY_UP_TO)).clamp(0, 1)
    chance *= ~rows_with(table, Rater.MODEL) | is_empty | rows_with(table, Kind.GRAINY)

    allowed = torch.zeros(len(rating), len(LABELS))
    allowed[:, _positions(_LENS_AND_SENSOR)] = 1
    allowed[is_empty] = 0
    under, over, flat = _positions(TONE_LABELS)
    allowed[:, under] = _darker_than(table, 56) > 0.5
    allowed[:, over] = (_darker_than(table, 225) < 0.75) | (_darker_than(table, 250) < 0.9)
    allowed[:, flat] = (_darker_than(table, 56) < 0.03) | is_empty

    is_photo = rows_with(table, *_PHOTOS) | is_empty
    # A faultless scene that is mostly white is a subject on white; a mostly black one is dark.
    is_dark = plainly_dark(table) & (is_photo | rows_with(table, *GOOD_PHOTOS))
    is_blown = plainly_blown(table) & is_photo
    for label, rows, meant_from in ((under, is_dark, _LOW_KEY), (over, is_blown, _ON_WHITE)):
        allowed[rows] = torch.eye(len(LABELS))[label]
        chance[rows] = ((meant_from - rating[rows]) / 0.25).clamp(0, 1)
    return {"own_fault_chance": chance, "own_fault_labels": allowed}


def _darker_than(table: Table, level: int) -> Tensor:
    return table["tones"][:, TONE_LEVELS.index(level)]


def _blur_correction(table: Table) -> Tensor:
    """Moves a blurred good picture's similarity towards the usual one for that much blur."""
    shares = table["cell_labels"][:, 0, 1:].float()
    correction = torch.ones(len(shares))
    is_comparable = (
        (table["rating"] >= _GOOD_RATING) & (table["severity"] > 0) & (table["scale"][:, 0] < 0.5)
    )
    for position in BLURS:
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
