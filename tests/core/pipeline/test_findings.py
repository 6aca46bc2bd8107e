"""From maps to findings."""

import numpy as np
import pytest

from iqa_core.pipeline.findings import Finding, find_faults

LABELS = ("none", "blur", "motion_blur", "noise")
NONE, BLUR, MOTION, NOISE = np.eye(4)


def maps(everywhere=NONE, shape=(10, 20)):
    return np.full(shape, 80.0), np.tile(everywhere, (*shape, 1))


def find(quality, probabilities, **options):
    size = (32 * quality.shape[1] - 10, 32 * quality.shape[0])
    return find_faults(quality, probabilities, LABELS, 32, size, **options)


def test_a_faultless_picture_and_a_speck_give_nothing():
    quality, probabilities = maps()
    quality[3, 4:6], probabilities[3, 4:6] = 30, BLUR
    assert find(quality, probabilities) == []
    probabilities[5:, 10:] = NOISE  # a texture that looks like it, and costs nothing
    assert find(quality, probabilities) == []


def test_regions_are_boxed_within_the_picture_and_the_worst_is_first():
    quality, probabilities = maps()
    quality[:2, :5], probabilities[:2, :5] = 35, BLUR
    quality[5:, 10:], probabilities[5:, 10:] = 30, NOISE
    assert find(quality, probabilities) == [
        Finding("noise", (320, 160, 310, 160), 0.25, 30),
        Finding("blur", (0, 0, 160, 64), 0.05, 35),
    ]


@pytest.mark.parametrize(
    ("everywhere", "labels"),
    [
        (0.6 * BLUR + 0.4 * NOISE, ["blur", "noise"]),
        (0.4 * BLUR + 0.6 * MOTION, ["motion_blur"]),
        (0.55 * NOISE + 0.45 * NONE, ["noise"]),
        (0.45 * NOISE + 0.55 * NONE, []),
        (0.35 * BLUR + 0.25 * MOTION + 0.4 * NONE, ["blur"]),
        (0.35 * BLUR + 0.25 * NOISE + 0.4 * NONE, []),
    ],
)
def test_a_fault_of_the_whole_picture_has_the_whole_box(everywhere, labels):
    expected = [Finding(label, (0, 0, 630, 320), 1, 42) for label in labels]
    assert find(*maps(everywhere), score=42) == expected


@pytest.mark.parametrize(
    ("columns", "chance", "score", "count"),
    [(4, 0.3, 66, 0), (4, 0.6, 66, 1), (10, 0.3, 66, 1), (10, 0.1, 66, 0), (10, 0.1, 50, 1)],
)
def test_a_region_must_be_the_surer_the_less_it_covers_and_costs(columns, chance, score, count):
    quality, probabilities = maps()
    quality[:5, :columns] = score
    probabilities[:5, :columns] = chance * NOISE + (1 - chance) * NONE
    assert [finding.label for finding in find(quality, probabilities)] == ["noise"] * count


@pytest.mark.parametrize(
    ("where", "fault", "count"),
    [
        (np.s_[:5, :10], 0.6 * BLUR, 1),
        (np.s_[:5, :10], 0.2 * BLUR, 0),
        (np.s_[:5, :10], 0.2 * NOISE, 1),
        (np.s_[:3], 0.6 * BLUR, 0),
        (np.s_[:, 14:], 0.6 * MOTION, 0),
        (np.s_[:3], 0.9 * BLUR, 1),
        (np.s_[:3], 0.6 * NOISE, 1),
    ],
)
def test_doubtful_blur_is_depth_of_field_and_more_so_in_a_band(where, fault, count):
    quality, probabilities = maps()
    quality[where], probabilities[where] = 45, fault + (1 - fault.sum()) * NONE
    assert len(find(quality, probabilities)) == count


@pytest.mark.parametrize(("score", "count"), [(60, 1), (80, 0)])
def test_a_white_part_of_a_fine_picture_is_its_background(score, count):
    quality, probabilities = maps()
    quality[:, :6], probabilities[:, :6] = 50, NOISE
    labels = (*LABELS[:-1], "overexposure")
    assert len(find_faults(quality, probabilities, labels, 32, (640, 320), score=score)) == count


def test_a_soft_background_does_not_hide_what_a_fault_costs():
    quality, probabilities = maps()
    quality[:, :12] = 45
    quality[:5, 12:], probabilities[:5, 12:] = 50, NOISE
    quality[5:, :4] = 80
    assert find(quality, probabilities) == [Finding("noise", (384, 0, 246, 160), 0.2, 50)]


def test_a_local_fault_shows_within_another_of_the_whole():
    quality, probabilities = maps(BLUR)
    quality[:4, :5], probabilities[:4, :5] = 10, NOISE
    assert [finding.label for finding in find(quality, probabilities)] == ["noise", "blur"]


def test_a_fine_map_is_pooled_and_unjudged_cells_are_left_out():
    quality, probabilities = maps(shape=(120, 120))
    probabilities[60:, :60] = probabilities[:30] = BLUR
    quality[60:, :60] = quality[:30] = 40
    judged = np.ones((120, 120), bool)
    judged[:30] = False
    assert find(quality, probabilities, judged_map=judged) == [
        Finding("blur", (0, 1920, 1920, 1920), 0.25, 40)
    ]
