"""Synthetic damage, and the measure that labels it."""

import numpy as np
import pytest

from iqa_training.damage import METHODS, Damage
from iqa_training.damage.haarpsi import haarpsi


@pytest.mark.parametrize(
    "damage",
    [Damage(label, method, 3) for label, methods in METHODS.items() for method in methods],
    ids=lambda damage: damage.method.__name__,
)
def test_damage_is_seeded_and_grows_with_severity(picture, damage):
    clean = np.ascontiguousarray(picture[130:321, 60:263])
    slight, heavy = damage(clean, 0.15), damage(clean, 0.9)
    assert (heavy.shape, heavy.dtype) == (clean.shape, np.uint8)
    np.testing.assert_array_equal(heavy, damage(clean, 0.9))
    assert haarpsi(clean, heavy) < haarpsi(clean, slight) < haarpsi(clean, clean)
