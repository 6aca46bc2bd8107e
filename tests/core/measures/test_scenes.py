"""Gathering signatures into scenes, and comparing layouts."""

import numpy as np
import pytest

from iqa_core.measures.similarity import scenes as module
from iqa_core.measures.similarity.layout import layout, layouts_agree
from iqa_core.measures.similarity.scenes import find_scenes


def texture(seed):
    return layout(np.random.default_rng(seed).integers(0, 256, (80, 80), np.uint8))


def scenes(degrees, times_s=None, layouts=None, similarity=0.75):
    """Signatures on a circle, so that two are as alike as the cosine of the angle between them."""
    angles = np.radians(degrees)
    signatures = np.float32([np.cos(angles), np.sin(angles)]).T
    times_s = np.full(len(angles), np.nan) if times_s is None else np.float64(times_s)
    found = find_scenes(
        signatures,
        times_s,
        lambda at: [texture(layouts[n] if layouts else 0) for n in at],
        similarity,
    )
    return sorted(np.flatnonzero(found == scene).tolist() for scene in set(found))


def test_the_threshold_decides_and_one_keeps_exact_copies():
    assert scenes([0, 30, 120, 0]) == [[0, 1, 3], [2]]
    assert scenes([7, 30, 120, 7], similarity=1) == [[0, 3], [1], [2]]
    assert scenes([0]) == [[0]]


def test_a_slow_pan_does_not_join_its_two_ends():
    groups = scenes(np.arange(0, 181, 5))
    assert 1 < len(groups) < 6
    assert all(group == list(range(group[0], group[-1] + 1)) for group in groups)


def test_any_number_of_copies_join_across_blocks(monkeypatch):
    monkeypatch.setattr(module, "_PRODUCTS_AT_ONCE", 700)
    assert scenes([0, 90] * 50) == [list(range(0, 100, 2)), list(range(1, 100, 2))]


@pytest.mark.parametrize(
    ("degrees", "layouts"), [([0, 45], [0, 0]), ([0, 20], [0, 1])], ids=["less alike", "moved"]
)
def test_capture_times_join_what_would_stay_apart(degrees, layouts):
    assert scenes(degrees, [100, 102], layouts) == [[0, 1]]
    assert scenes(degrees, [100, 200], layouts) == scenes(degrees, None, layouts) == [[0], [1]]


def test_times_alone_join_nothing():
    assert scenes([0, 70], [100, 100]) == [[0], [1]]


def test_layouts_survive_a_pan_a_zoom_and_exposure_but_not_a_mirror(picture):
    picture = picture[..., 1]
    whole, closer = layout(picture), layout(picture[60:-20, 100:-20] // 3)
    assert layouts_agree(whole, closer, 0.6)
    assert layouts_agree(closer, whole, 0.6)
    assert not layouts_agree(whole, layout(picture[:, ::-1]), 0.45)
