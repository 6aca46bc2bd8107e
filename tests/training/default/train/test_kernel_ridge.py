"""The closed-form head."""

import pytest
import torch
from msgspec.structs import replace

from iqa_training.default.data.sources import PHONE_SET
from iqa_training.default.train.kernel_ridge import fit_to_features


def test_it_learns_a_curve_for_each_rated_set(recipe):
    """No line fits these ratings, and the two crowds disagree about the same pictures' worth."""
    count = 1200
    worth, is_phone = torch.rand(count), torch.arange(count) >= 600
    features = 3 * torch.stack([worth - 0.5, is_phone.float() - 0.5], 1).repeat(1, 8)
    target = 0.2 + 2 * torch.where(is_phone, worth * (1 - worth), (worth - 0.5) ** 2)
    table = dict.fromkeys(
        ["is_rated", "is_photo", "ridge_weight", "retention"], torch.ones(count) > 0
    )
    table |= dict.fromkeys(["place", "previous"], torch.zeros(count, dtype=int))
    table |= {
        "target": target,
        "kind": -torch.ones(count),
        "rated_set": PHONE_SET * is_phone.long(),
    }
    settings = replace(recipe.kernel_ridge, phone_logit=0, rank=2, landmarks=100)
    ratings, error_ratios = fit_to_features(features, torch.ones(16), table, settings)(features)
    assert (ratings.flatten() - target).abs().mean() < 0.02
    assert error_ratios[is_phone].mean().item() == pytest.approx(settings.phone_error, abs=0.02)
    assert error_ratios[~is_phone].mean().item() == pytest.approx(1, abs=0.02)
