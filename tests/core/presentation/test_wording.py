"""Findings in words."""

import pytest

from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.result import Record
from iqa_core.presentation.wording import describe_faults, describe_finding, place


@pytest.mark.parametrize(
    ("box", "area", "words"),
    [
        ((0, 300, 400, 300), 0.25, "motion blur, lower left"),
        ((600, 0, 200, 100), 0.04, "motion blur, upper right"),
        ((300, 200, 200, 200), 0.08, "motion blur, centre"),
        ((0, 0, 800, 200), 0.33, "motion blur, top"),
        ((400, 0, 400, 600), 0.5, "motion blur, right"),
        ((0, 0, 800, 600), 1.0, "motion blur"),
        ((0, 0, 800, 600), 0.3, "motion blur"),  # the rest is a border
        ((0, 32, 800, 568), 0.3, "motion blur, in places"),
    ],
)
def test_where(box, area, words):
    assert describe_finding(Finding("motion_blur", box, area, 30), 800, 600) == words


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"score": 80, "distortion": "none", "distortions": {"none": 1}}, "none"),
        ({"score": 30, "distortion": "none", "distortions": {"none": 1}}, "no single fault"),
        ({"score": 80, "distortion": "blur", "distortions": {"blur": 1}}, "most like blur"),
        ({"score": 80}, "-"),
        ({"score": 9, "warnings": ["nearly_blank"]}, "nearly blank"),
        ({"error": "the file is empty"}, "-"),
    ],
)
def test_without_findings(fields, words):
    assert describe_faults(Record(path=None, model="m@1", **fields)) == words


def test_a_plane_is_placed_by_its_index_and_names():
    record = Record(path="a.nd2", index={"Z": 9, "C": 0}, names={"channel": "DAPI"}, model="m@1")
    assert place(record) == "a.nd2 [Z=9 C=0, DAPI]"
