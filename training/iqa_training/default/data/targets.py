"""What the heads should give for each sample: model labels, but for people's own ratings."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from iqa_core.pipeline.preprocess import TONE_LEVELS
from iqa_training.damage import BLUR_LABELS, KINDS, LABELS, TONE_LABELS, label_of
from iqa_training.default.data.scenes import MODEL_LABELLED, SOURCES
from iqa_training.default.data.table import Table, has_mask, related_rows
from iqa_training.default.recipe import Targets


def add_targets(table: Table, settings: Targets) -> Table:
    """Add the targets, all from 0 to 1.

    Returns:
        The table with `retention`, the share of its source's rating that a sample keeps; `target`
        and `cell_targets`, its scores; `cell_labels`, its added damage; and `own_fault` and
        `own_labels`, the probability that the source had a fault already, and which it can be.
    """
    by_source = torch.tensor([settings.ratings.get(name, torch.nan) for name in SOURCES])
    rating = table["rating"].where(table["rated_set"] != MODEL_LABELLED, by_source[table["source"]])
    cover, cell_similarity, softness = table["cell_damage"].unbind(-1)
    similarity, base = table["similarity"][:, None], related_rows(table, "base")
    inside = _retention(table, similarity, settings)
    cell_similarity = similarity.lerp(cell_similarity, settings.cell_share)
    cells = 1 - cover * (1 - _retention(table, cell_similarity, settings))
    is_background = has_mask(table, "background")  # which shows on the map, but is no fault
    retention = cells.mean(1) ** settings.local_exponent
    retention = inside[:, 0].where(has_mask(table, "whole"), retention).where(~is_background, 1)
    retention = retention * retention[base]
    cells = cells * cells[base] * (1 - settings.softness_cost * softness)

    label = torch.tensor([*(LABELS.index(label_of(kind)) for kind in KINDS), 0])[table["kind"]]
    visible = cover * ramp(inside, settings.visible_retention) * ~is_background[:, None]
    labels = visible[..., None] * one_hot(label, len(LABELS))[:, None]
    labels = labels.maximum(labels[base])
    labels[..., 0] = 1 - labels.amax(-1)
    # Damage masks the small differences between good scenes.
    hidden = (settings.ratings["clean"] - rating).clamp(
        -settings.masked_rating, settings.masked_rating
    )
    seen = rating + hidden * ramp(retention, settings.masking_retention)
    targets = {
        "rating": rating,
        "retention": retention,
        "target": seen * retention,
        "cell_targets": rating[:, None] * cells**settings.map_exponent,
        "cell_labels": (labels / labels.sum(-1, keepdim=True)).half(),
    }
    return table | targets | _own_faults(table, rating, settings)


def ramp(values: Tensor, ends: tuple[float, float]) -> Tensor:
    """0 at the first end and 1 at the second."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clamp(0, 1)


def _retention(table: Table, similarity: Tensor, settings: Targets) -> Tensor:
    costs = torch.tensor([*(settings.costs[kind] for kind in KINDS), (0, 0, 0)])[table["kind"]]
    exponent, mildest, worst = costs.T[..., None]
    cost = mildest.lerp(worst, table["severity"][:, None])
    # HaarPSI allows for a large picture being seen reduced, which a severity in pixels does not.
    seen = 1 - table["scale"] * exponent.clamp(max=1)
    retention: Tensor = similarity.pow(exponent) * (1 - cost * seen)
    return retention


def _own_faults(table: Table, rating: Tensor, settings: Targets) -> Table:
    """Nobody has named a real photo's faults. A low rating says that there is one, and its tones
    say whether that can be one of exposure, or must be. The classifier picks among the rest."""

    def darker_than(level: int) -> Tensor:
        return table["tones"][:, TONE_LEVELS.index(level)]

    probability, eye = ramp(rating, settings.faulty_ratings), torch.eye(len(LABELS))
    allowed = eye[[*map(LABELS.index, (*BLUR_LABELS, "noise"))]].sum(0).repeat(len(rating), 1)
    allowed = allowed.where(table["fault"][:, None] == 0, eye[table["fault"]])
    under, over, flat = map(LABELS.index, TONE_LABELS)
    allowed[:, under] += darker_than(56) > 0.5
    allowed[:, over] += (darker_than(225) < 0.75) | (darker_than(250) < 0.9)
    allowed[:, flat] += darker_than(56) < 0.03
    # A faultless source that is mostly white is a subject on white.
    may_be_blown = (table["rated_set"] != MODEL_LABELLED) | (table["fault"] > 0)
    for label, rows, ratings in (
        (under, darker_than(20) >= 0.5, settings.dark_ratings),
        (over, (darker_than(250) <= 0.7) & may_be_blown, settings.blown_ratings),
    ):
        rows &= table["is_photo"]
        allowed[rows], probability[rows] = eye[label], ramp(rating[rows], ratings)
    return {"own_fault": probability, "own_labels": allowed.clamp(max=1)}
