"""From maps to findings."""

import numpy as np
import pytest
from scipy import ndimage

from iqa_core.bundles.thresholds import FindingThresholds
from iqa_core.pipeline.findings import Finding, connected_regions, find_faults

LABELS = ("none", "blur", "motion_blur", "noise")
NONE, BLUR, MOTION, NOISE = np.eye(4)


def maps(everywhere=NONE, shape=(10, 20)):
    return np.full(shape, 80.0), np.tile(everywhere, (*shape, 1))


def find(quality, probabilities, score=50, judged_map=None, labels=LABELS, **thresholds):
    size = (32 * quality.shape[1] - 10, 32 * quality.shape[0])
    diagnosis = probabilities[judged_map].reshape(-1, len(labels)).mean(0)
    image = {"score": score, "diagnosis": diagnosis, "judged_map": judged_map}
    thresholds = FindingThresholds(**thresholds)
    return find_faults(quality, probabilities, labels, thresholds, 32, size, **image)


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
    ("probability", "score", "thresholds", "count"),
    [
        (0.45, 66, {}, 1),
        (0.45, 66, {"max_logit": 0}, 0),  # only the low map lifts it over the threshold
        (0.45, 66, {"threshold": 0.95}, 0),
        (0.45, 66, {"min_area": 0.3}, 0),
        (0.45, 66, {"min_drop": 15}, 0),
        (0.45, 66, {"min_contrast": 0.95}, 0),
        (0.2, 45, {}, 0),  # low on the map, as a soft background is, but hardly a fault
        (0.2, 45, {"min_probability": 0.1}, 1),
    ],
)
def test_the_bundles_thresholds_decide_a_region(probability, score, thresholds, count):
    quality, probabilities = maps()
    quality[:5, :10] = score
    probabilities[:5, :10] = probability * BLUR + (1 - probability) * NONE
    found = find(quality, probabilities, **thresholds)
    assert [finding.label for finding in found] == ["blur"] * count


@pytest.mark.parametrize(("score", "count"), [(70, 1), (80, 0)])
def test_white_in_a_good_picture_is_its_background(score, count):
    quality, probabilities = maps()
    quality[:, :5], probabilities[:, :5] = 50, NOISE
    found = find(quality, probabilities, score, labels=(*LABELS[:3], "overexposure"))
    assert len(found) == count


def test_connected_regions_are_those_of_scipy():
    mask = np.random.default_rng(0).random((30, 40)) < 0.55
    numbers, count = ndimage.label(mask)
    expected = [np.argwhere(numbers == n + 1).tolist() for n in range(count)]
    found = [sorted(region.T.tolist()) for region in connected_regions(mask, 3)]
    assert sorted(found) == sorted(cells for cells in expected if len(cells) >= 3)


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
