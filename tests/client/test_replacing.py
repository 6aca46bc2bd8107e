"""Which of two images may stand in for the other, by kind of difference and whatever the scores."""

import io

import numpy as np
import photo_variants as variants
import pytest
from PIL import Image, ImageFilter

from iqa_client._groups.evidence import evidence_of
from iqa_client._groups.replacing import Candidate, replaces
from iqa_core.measures.similarity.comparison import compare
from iqa_core.reading import ReadOptions, open_planes


@pytest.fixture(scope="module")
def photo(data):
    return Image.open(data / "photos/house-lossless.png").convert("RGB").reduce(2)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def listed(first, second, points=3, copies_only=False):
    """Which is listed, though the second has a slightly higher score and wins ties."""
    candidates = []
    for data, score, order in ((first, 50, 1), (second, 50 + points, 0)):
        plane = next(open_planes(data, ReadOptions()))
        candidates.append(
            Candidate(evidence_of(plane, plane.read(), data, None), score, (0, 0, order))
        )
    one, other = candidates
    pair = compare(one.evidence.view, other.evidence.view)
    verdicts = {
        "first": replaces(other, one, pair.swapped(), copies_only),
        "second": replaces(one, other, pair, copies_only),
    }
    return [name for name, is_listed in verdicts.items() if is_listed]


def test_a_copy_loses_to_its_original(photo):
    needs_files_or_in_doubt = ("Cut short", "Converted to GIF")
    for kind, original, copy in variants.copies(photo):
        if kind not in needs_files_or_in_doubt:
            assert listed(original, copy, copies_only=True) == ["second"], kind


def test_an_original_never_loses_to_an_edit(photo):
    for kind, original, edit in variants.edits(photo):
        assert "first" not in listed(original, edit), kind


def test_a_worse_shot_loses_but_is_no_copy(photo, random):
    for kind, better, worse in variants.worse_shots(photo, random):
        assert listed(better, worse, -20 if kind == "Noisy" else 3) == ["second"], kind
    shots = (variants.encode(variants.noisy(photo, 3, random)) for _ in "ab")
    assert listed(*shots, copies_only=True) == []


def test_brackets_and_different_content_both_stay(photo, random):
    for kind, one, other in variants.equals(photo, random):
        assert listed(one, other) == [], kind


def test_a_copy_stays_if_it_has_what_the_original_lacks(photo):
    original = variants.encode(photo)
    small = variants.scaled(Image.open(io.BytesIO(original)), 0.5)
    assert listed(original, variants.encode(small, exif=variants.camera_exif())) == []


@pytest.mark.parametrize(
    ("exif", "expected"),
    [({"second": 1}, ["second"]), ({"second": 30}, []), ({"second": 1, "bias_ev": 1}, [])],
    ids=["in a burst", "later", "bracketed"],
)
def test_a_subject_may_move_within_a_burst(photo, exif, expected):
    def shot(left):
        image = photo.copy()
        image.paste(photo.crop((200, 150, 240, 190)).rotate(90), (left, 120))
        return image

    first = variants.encode(shot(100), exif=variants.camera_exif())
    blurred = shot(110).filter(ImageFilter.GaussianBlur(1.5))
    assert listed(first, variants.encode(blurred, exif=variants.camera_exif(**exif))) == expected
