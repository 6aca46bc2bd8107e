"""Figures on the held-out samples, by which settings are chosen, and the interval's calibration."""

import torch
from torch import Tensor

from iqa_training.damage import LABELS
from iqa_training.default.data.sources import PHONE_SET
from iqa_training.default.data.table import Table, chunks, has_mask, inputs_of, related_rows
from iqa_training.default.model.heads import Experts
from iqa_training.default.recipe import Interval
from iqa_training.evaluation.statistics import srocc


@torch.no_grad()
def predict(experts: Experts, table: Table) -> tuple[Tensor, Tensor]:
    """Compute each row's score and uncertainty. `table` has the classifier's `probabilities`."""
    parts = [experts(inputs_of(part), part["probabilities"]) for part in chunks(table)]
    scores, uncertainties = zip(*((p.score, p.uncertainty) for p in parts), strict=True)
    return torch.cat(scores).flatten(), torch.cat(uncertainties).flatten()


def validate(table: Table, experts: Experts, interval: Interval) -> dict[str, float]:
    """Measure the heads, on ratings, damage and labels."""
    scores, uncertainties = predict(experts, table)
    target, previous = table["target"], related_rows(table, "previous")
    change, is_damaged = scores - scores[previous], table["kind"] >= 0
    is_whole = is_damaged & has_mask(table, "whole")
    figures = validate_ratings(table, scores, uncertainties, interval)
    is_synthetic = is_whole & (table["rated_set"] < 0)
    figures["damage_srocc"] = srocc(scores[is_synthetic].numpy(), target[is_synthetic].numpy())
    figures["steps_that_lower"] = _mean(change < 0, is_whole & (target < target[previous] - 0.03))
    figures["harmless_points"] = 100 * _mean(change.abs(), ~is_damaged & (table["place"] > 0))
    figures["background_points"] = 100 * _mean(change, has_mask(table, "background"))

    labels, probabilities = table["cell_labels"].float(), table["probabilities"].float()
    diagnosis, rating = probabilities.mean(1).argmax(1), table["rating"]
    for number, label in enumerate(LABELS):
        is_plain = (labels.mean(1)[:, number] > 0.95) & (table["own_fault"] == 0)
        figures[f"{label}_named"] = _mean(diagnosis == number, is_plain)
    figures["poor_with_fault"] = _mean(diagnosis > 0, table["is_rated"] & (rating < 0.3))
    figures["good_with_fault"] = _mean(diagnosis > 0, table["is_rated"] & (rating > 0.7))
    is_flagged, is_patch = probabilities[..., 0] < 0.5, has_mask(table, "patch")[:, None]
    figures["patch_cells_found"] = _mean(is_flagged, is_patch & (labels[..., 0] < 0.1))
    figures["other_cells_flagged"] = _mean(is_flagged, is_patch & (labels[..., 0] > 0.9))
    return figures


def validate_ratings(
    table: Table, scores: Tensor, uncertainties: Tensor, interval: Interval
) -> dict[str, float]:
    """Measure the rated photos. `spread_gain` scales the uncertainty to the half width."""
    target, is_phone = table["target"], table["is_rated"] & (table["rated_set"] == PHONE_SET)
    sets = {"biq2021": table["is_rated"] & ~is_phone, "phone": is_phone}
    ranked = {name: rows & (table["place"] == 0) for name, rows in sets.items()}
    figures = {f"{n}_srocc": srocc(scores[r].numpy(), target[r].numpy()) for n, r in ranked.items()}

    errors = 100 * (scores - target).abs()
    ratios, in_range = errors / uncertainties, errors <= interval.max_half_width
    needed = ratios.where(in_range, ratios.max())[table["is_rated"]]
    gain = float(needed.quantile(interval.coverage))
    figures |= {f"{n}_coverage": _mean((ratios <= gain) & in_range, r) for n, r in sets.items()}
    return figures | {"spread_gain": gain}


def _mean(values: Tensor, where: Tensor) -> float:
    return float(values[where].float().mean())
