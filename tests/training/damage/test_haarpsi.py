"""HaarPSI against its authors' code: `haarPsi.py` of github.com/rgcda/haarpsi, commit 2c27931."""

import numpy as np
import pytest
from PIL import Image

from iqa_training.damage.haarpsi import haarpsi, pool, similarity_maps

# In whole numbers, so that no codec or random generator can change the pairs.
DAMAGE = {
    "blur": lambda p: sum(np.roll(p, (y, x), (0, 1)) for y in range(5) for x in range(5)) // 25,
    "noise": lambda p: p + np.arange(p.size).reshape(p.shape) ** 2 % 1009 % 61 - 30,
    "banding": lambda p: p // 48 * 48,
    "colour": lambda p: p[..., ::-1],
}


def pair(data, damage, height, width):
    with Image.open(data / "photos/house-lossless.png") as photo:
        clean = np.asarray(photo.convert("RGB"))[:height, :width]
    return clean, DAMAGE[damage](clean.astype(np.int64)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("damage", "height", "width", "expected"),
    [
        ("blur", 576, 576, 0.537194),
        ("noise", 576, 576, 0.707313),
        ("banding", 320, 400, 0.48788),
        ("colour", 320, 400, 0.901478),
        ("blur", 191, 203, 0.806688),
        ("noise", 191, 202, 0.51245),
    ],
)
def test_the_authors_values(data, damage, height, width, expected):
    # We filter in float32 and they in float64.
    assert haarpsi(*pair(data, damage, height, width)) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("damage", "expected"), [("blur", 0.491925), ("colour", 0.876145)])
def test_maps_are_the_authors_away_from_the_edges(data, damage, expected):
    sums = (values[4:-4, 4:-4].sum() for values in similarity_maps(*pair(data, damage, 320, 400)))
    assert pool(*sums) == pytest.approx(expected, abs=2e-5)


def test_maps_do_not_favour_the_edges_of_a_crop():
    clean = np.random.default_rng(0).integers(100, 156, (128, 128, 3), np.uint8)
    weighted, weights = similarity_maps(clean, np.full_like(clean, 128))
    edge, middle = (pool(weighted[r].sum(), weights[r].sum()) for r in (np.s_[:4], np.s_[4:-4]))
    assert edge == pytest.approx(middle, abs=0.03)  # the noise differs between the two regions


def test_equal_images_give_one(picture):
    assert haarpsi(picture, picture) == pytest.approx(1, abs=2e-5)
