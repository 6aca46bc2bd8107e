"""A JPEG is `truncated` if it lacks pixels, and only then."""

import contextlib
import re

import imagecodecs
import numpy as np
import pytest
import simplejpeg
from PIL import Image

from iqa_client import ImageError

from .samples import read, saved, stretched

END = b"\xff\xd9"
KINDS = {
    "baseline": lambda p: saved(p, "JPEG", quality=90),
    "grey": lambda p: saved(p[..., 0], "JPEG", optimize=True),
    "cmyk": lambda p: saved(Image.fromarray(p).convert("CMYK"), "JPEG"),
    "progressive": lambda p: saved(p, "JPEG", progressive=True),
    "restarts": lambda p: saved(p, "JPEG", restart_marker_rows=1),
    "12 bits": lambda p: bytes(imagecodecs.jpeg8_encode(stretched(p, 4095), 98, bitspersample=12)),
}
UNTIDY = {
    "no end": lambda d: d[:-2],
    "half an end": lambda d: d[:-1],
    "zeros before the end": lambda d: d[:-2] + bytes(500) + END,
    "zeros for an end": lambda d: d[:-2] + bytes(500),
    "text before the end": lambda d: d[:-2] + b"written by a webcam " * 9 + END,
    "zeros in the header": lambda d: d.replace(b"\xff\xdb", bytes(30) + b"\xff\xdb", 1),
    "zeros after each scan": lambda d: re.sub(rb"\xff[\xc4\xd0-\xd7]", bytes(20) + rb"\g<0>", d),
    "a trailer": lambda d: d + b"a video, as phones append",
}


def is_flagged(data):
    with contextlib.suppress(ImageError):
        return "truncated" in read(data).warnings
    return True


@pytest.mark.parametrize("untidy", UNTIDY)
@pytest.mark.parametrize("kind", KINDS)
def test_an_untidy_file_reads_as_the_tidy_one(small, kind, untidy):
    data = KINDS[kind](small)
    picture = read(UNTIDY[untidy](data))
    np.testing.assert_array_equal(picture.pixels, read(data).pixels)
    assert not picture.warnings


@pytest.mark.parametrize("lost", [4, 40, 400])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "12 bits"])
def test_lost_data_is_flagged_whatever_stands_in_for_it(small, kind, lost):
    cut = KINDS[kind](small)[: -2 - lost]
    # Zeros for the last few bytes can make a valid file, which no reader could tell from the first.
    for ending in (b"", END, *([bytes(20_000), bytes(20_000) + END] if lost > 4 else [])):
        assert is_flagged(cut + ending)


def test_a_progressive_file_cut_between_scans_is_flagged(small):
    data = KINDS["progressive"](small)
    for scan in re.finditer(rb"\xff\xda", data):
        assert is_flagged(data[: scan.start()])


def test_real_untidy_files(data):
    whole = read(data / "cases/whole.jpg")
    for name in ("whole-no-end-marker.jpg", "whole-padded.jpg"):
        picture = read(data / "cases" / name)
        np.testing.assert_array_equal(picture.pixels, whole.pixels)
        assert not picture.warnings


def test_damage_that_leaves_bytes_over_is_not_taken_for_padding(picture):
    data, random = KINDS["baseline"](picture), np.random.default_rng(0)
    left_over = 0
    for at in range(5000, len(data) - 5000, len(data) // 20):
        junk = random.integers(255, size=200, dtype=np.uint8).tobytes()
        damaged = data[:at] + junk + data[at + len(junk) :]
        try:
            simplejpeg.decode_jpeg(damaged, strict=True)
        except ValueError as complaint:
            if re.search(r"\d\d extraneous", str(complaint)):
                left_over += 1
                assert is_flagged(damaged)
        assert not is_flagged(data[:-2] + junk + END)
    assert left_over >= 5
