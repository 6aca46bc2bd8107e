"""Synthetic damage, and the measure that labels it."""

import numpy as np
import pytest

from iqa_training.damage import METHODS, Damage, camera, masks
from iqa_training.damage.haarpsi import haarpsi


@pytest.mark.parametrize(
    "damage",
    [
        Damage(kind, method, 3)
        for kind in sorted(METHODS.keys() - {"missing_data", "defocus"})
        for method in METHODS[kind]
    ],
    ids=lambda damage: damage.method.__name__,
)
def test_damage_is_seeded_and_grows_with_severity(picture, damage):
    clean = np.ascontiguousarray(picture[130:321, 60:263])
    slight, heavy = damage(clean, 0.15), damage(clean, 0.9)
    assert (heavy.shape, heavy.dtype) == (clean.shape, np.uint8)
    np.testing.assert_array_equal(heavy, damage(clean, 0.9))
    assert haarpsi(clean, heavy) < haarpsi(clean, slight) < haarpsi(clean, clean)


def test_a_burnt_out_frame_is_plainly_blown_and_keeps_its_ground(picture):
    for seed, severity in enumerate((0, 0.5, 1)):
        burnt = camera.burn_out(picture, severity, np.random.default_rng(seed))
        assert 0.3 <= (burnt.min(2) >= 250).mean() <= 0.8
        assert (burnt.max(2) < 200).mean() > 0.1


@pytest.mark.parametrize("name", sorted(masks.MASKS.keys() - {"whole"}))
def test_a_mask_covers_a_part_of_the_picture(picture, name):
    for seed in range(6):
        opacity = masks.MASKS[name](picture, np.random.default_rng(seed))
        assert (opacity.shape, opacity.dtype) == (picture.shape[:2], np.float32)
        assert (opacity.min(), opacity.max()) == pytest.approx((0, 1), abs=1e-3)
